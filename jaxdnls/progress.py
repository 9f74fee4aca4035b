"""The progress bar of every long calculation."""

import sys
from typing import TYPE_CHECKING

import jax

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(shown: bool, unit: str, total: int | None = None, **options: object) -> "tqdm":
    """A tqdm bar on standard error, in process 0 alone. In a log file it moves once a minute."""
    from tqdm import tqdm

    pause = 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else 60
    hidden = not shown or jax.process_index() != 0
    return tqdm(total=total, unit=unit, mininterval=pause, disable=hidden, **options)
