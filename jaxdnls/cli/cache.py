"""The command's cache of compiled programs. JAX runs what it finds there, so it must be private."""

import contextlib
import os
import re
import stat
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

MOST_BYTES = 200_000_000
_TROUBLE = re.compile(r"Error (?:reading|writing) persistent compilation cache entry for '(.*?)'")


@contextlib.contextmanager
def compile_cache() -> Iterator[None]:
    """Keep the programs of this block, unless JAX's own variables say otherwise."""
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen is not None:
        with _healing(Path(chosen)):
            yield
        return
    folder = _private_folder() if jax.config.values["jax_enable_compilation_cache"] else None
    if folder is None:  # which only costs time
        yield
        return
    bound = int(os.environ.get("JAX_COMPILATION_CACHE_MAX_SIZE", MOST_BYTES))
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", -1)  # JAX's own bound needs file locks
    _trim(folder, bound)
    try:
        with _healing(folder):
            yield
    finally:
        _trim(folder, bound)


def _private_folder() -> Path | None:
    """The user's folder for the cache, if nobody else can have put anything in it."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (home if home.is_absolute() else Path.home() / ".cache") / "jaxdnls"
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        folder = folder.resolve()
        if hasattr(os, "geteuid"):
            own = folder.stat()
            if own.st_uid != os.geteuid() or own.st_mode & 0o022:
                return None
            if not all(_keeps_its_entries(parent.stat()) for parent in folder.parents):
                return None
            if own.st_mode & 0o077:  # a program holds the numbers of its problem
                folder.chmod(0o700)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _keeps_its_entries(directory: os.stat_result) -> bool:
    """Whether no stranger can swap what is in a directory. The user's own group is trusted."""
    strangers = 0o002 if directory.st_gid == os.getegid() else 0o022
    is_open = directory.st_mode & strangers and not directory.st_mode & stat.S_ISVTX
    return directory.st_uid in (0, os.geteuid()) and not is_open


def _trim(folder: Path, bound: int) -> None:
    """Remove what is another user's, and what was used longest ago until the rest fits."""
    entries = []
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # another command may be trimming too
            entry = path.lstat()
            if entry.st_uid != folder.stat().st_uid:
                path.unlink()
            else:
                entries.append((max(entry.st_atime, entry.st_mtime), entry.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if 0 <= bound < total + size:
            with contextlib.suppress(OSError):
                path.unlink()
        else:
            total += size


@contextlib.contextmanager
def _healing(folder: Path) -> Iterator[None]:
    """JAX warns of a damaged entry in every run, and never writes over it. Remove it instead."""
    show = warnings.showwarning

    def heal(message: Warning | str, *details: Any, **more: Any) -> None:
        trouble = _TROUBLE.match(str(message))
        if trouble is None:
            show(message, *details, **more)
            return
        for path in folder.glob("*-cache"):  # the warning names only the function
            if path.name.startswith(f"{trouble[1]}-"):
                with contextlib.suppress(OSError):
                    path.unlink()

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _TROUBLE.pattern)
        warnings.showwarning = heal
        yield
