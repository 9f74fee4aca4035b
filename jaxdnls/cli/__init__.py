"""The `jaxdnls` command."""

import contextlib
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import jax

from jaxdnls.bec.precision import wants_double
from jaxdnls.cli import commands, run
from jaxdnls.cli.arguments import FLAG_FOR, parse
from jaxdnls.messages import as_flags, visible

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, or 1 for a fit that did not converge, or 2 for bad input."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):  # not every console can show χ²
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        _configure_jax()
        command = {"predict": commands.predict, "run": run.run}.get(arguments.command, commands.fit)
        with as_flags(FLAG_FOR), contextlib.redirect_stdout(_Inert(sys.stdout)):
            status = command(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as problem:
        print(f"jaxdnls: {visible(str(problem))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


class _Inert(io.TextIOBase):
    """Output in which no text from a file can act on the terminal."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(visible(text, keep="\n\t"))
        return len(text)


def _configure_jax() -> None:
    """Double precision and a persistent cache, unless JAX's own variables say otherwise."""
    jax.config.update("jax_enable_x64", wants_double())
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxdnls"
        cache.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # no home to write to only costs time
        return
    if os.access(cache, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(cache))
