"""A line on the terminal that says what a long calculation is doing."""

from concurrent.futures import CancelledError
from typing import Self

from jaxdnls.progress import progress_bar


class Progress:
    """Counts the solver's steps within each stage. It shows nothing unless `shown`."""

    def __init__(self, shown: bool = False) -> None:
        line = "{desc}{n:,} steps [{elapsed}]"
        self._bar = progress_bar(shown, "step", leave=False, bar_format=line)
        self._abandoned = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *details: object) -> None:
        self._abandoned = error is not None
        self._bar.close()

    def stage(self, name: str) -> None:
        self._bar.set_description(name)

    def advance(self, steps: int) -> None:
        """Count steps. After Ctrl-C, this is where runs in other threads stop."""
        if self._abandoned:
            raise CancelledError
        self._bar.update(steps)
