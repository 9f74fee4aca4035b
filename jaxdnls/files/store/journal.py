"""A result that is written as it is computed, and can be taken up again after any interruption.

Until it is finished it lives in the directory `<path>.unfinished`: the growing HDF5 file, and a
checkpoint that says how much of it counts. Rows reach the disk before the checkpoint that counts
them, and a checkpoint replaces the last in one step.
"""

import contextlib
import errno
import json
import os
import time
import zipfile
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxdnls.files.store import container, disk
from jaxdnls.files.store.identity import digest
from jaxdnls.files.store.layout import Layout
from jaxdnls.files.store.processes import by_first, on_host
from jaxdnls.files.store.save_load import UNFINISHED, read
from jaxdnls.messages import listing

_VERSION = 1  # of a checkpoint, and of how work is divided between two of them
# Checkpoints come further apart as a run goes on, within these bounds in seconds, and take about
# one part in _RATIO of its time at most.
_SOONEST, _LATEST, _RATIO = 0.5, 300.0, 20


class Request(NamedTuple):
    """Where a result goes, and what may give way to it."""

    path: disk.PathLike
    overwrite: bool
    """Whether a finished result may be replaced."""
    restart: bool
    """Whether an unfinished one is discarded."""
    spelling: str = "{}=True"
    """How this user asks for those two."""


class _Position(NamedTuple):
    done: int
    marks: container.Marks
    state: dict[str, Any]


class Journal:
    """A context that opens a result, or resumes it.

    Args:
        request: where it goes.
        identity: all that decides the result, by the names that a user knows.
        layout: its arrays.
        case: the text of its case file, if it has one.

    Attributes:
        is_finished: whether the file holds this result already.
        done: how many pieces of work are behind it.
        state: the arrays that the last of those left for the next.
    """

    def __init__(
        self, request: Request, identity: dict[str, str], layout: Layout, case: str = ""
    ) -> None:
        self._request, self._identity, self._layout = request, identity, layout
        self._path = disk.target(request.path)
        self._folder = self._path.with_name(self._path.name + UNFINISHED)
        self._rows, self._checkpoint = self._folder / "rows.h5", self._folder / "checkpoint.npz"
        self._texts = {"fingerprint": digest(json.dumps(identity, sort_keys=True))}
        self._texts |= {"case": case} if case else {}
        self._lock = contextlib.ExitStack()
        self._position = _Position(0, {}, {})

    @property
    def done(self) -> int:
        return self._position.done

    @property
    def state(self) -> dict[str, Any]:
        return self._position.state

    def __enter__(self) -> Self:
        try:
            self.is_finished = bool(self._by_first(self._open))
            if not self.is_finished and jax.process_index() != 0:
                self._position = self._read_checkpoint()
        except BaseException:
            self._lock.close()
            raise
        self._began = time.monotonic()
        self._due = self._began + _SOONEST
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        with self._lock:
            if kind is None or self.is_finished or jax.process_index() != 0:
                return
            if self.done == 0:
                self._clear()
            elif issubclass(kind, KeyboardInterrupt) and jax.process_count() == 1:
                self._by_first(self._commit)

    def append(self, names: Any, rows: Any) -> None:
        """Add rows to the arrays with these names."""
        rows = on_host(rows)
        self._by_first(lambda: self._writer.append(names, rows))

    def advance(self, done: int, state: dict[str, Any]) -> None:
        """Count what was appended, and write a checkpoint if one is due."""
        marks = dict(self._writer.marks) if jax.process_index() == 0 else {}
        self._position = _Position(done, marks, state)
        start = time.monotonic()
        if by_first(lambda: start >= self._due):
            self._position = self._position._replace(state=on_host(state))
            self._by_first(self._commit)
            now = time.monotonic()
            patience = min((now - self._began) / _RATIO, _LATEST)
            self._due = now + max(_SOONEST, patience, _RATIO * (now - start))

    def finish(self) -> None:
        """Give the result its name."""

        def publish() -> None:
            self._writer.seal()
            disk.publish(self._rows, self._path, self._request.overwrite)
            self.is_finished = True
            self._clear()

        self._by_first(publish)

    def _by_first(self, action: Callable[[], int | None]) -> int:
        def act() -> int | None:
            with disk.writing(
                self._path, "Mend that and run again: it goes on from its checkpoint."
            ):
                return action()

        return by_first(act)

    def _open(self) -> bool:
        """Begin or resume. Returns whether there is nothing left to do."""
        if disk.is_taken(self._path):
            if self._is_wanted_as_it_is():
                if self._folder.exists() and not self._has_rows():  # killed while tidying up
                    self._take_lock()
                    self._clear()
                return True
            if not self._request.overwrite:
                raise FileExistsError(
                    f"{self._request.path} exists, and holds something else. Choose another name, "
                    f"or replace it with {self._spelt('overwrite')}."
                )
        self._folder.mkdir(exist_ok=True)
        self._take_lock()
        if self._has_rows() and self._checkpoint.exists() and not self._request.restart:
            try:
                self._position = self._read_checkpoint()
                self._writer = container.Writer(self._rows, self._position.marks)
            except container.DamagedError as problem:
                raise ValueError(
                    f"{self._folder} is damaged ({problem}). "
                    f"Start again with {self._spelt('restart')}."
                ) from None
            return False
        try:
            self._begin()
        except BaseException:
            self._clear()
            raise
        return False

    def _is_wanted_as_it_is(self) -> bool:
        """Whether the file is this very result, and nobody asks for it to be made again."""
        try:
            return not self._request.overwrite and (
                read(self._path, saved=False).fingerprint == self._texts["fingerprint"]
            )
        except ValueError:
            return False

    def _has_rows(self) -> bool:
        """Whether there is an unfinished file, and it is not the finished one by a second name."""
        return self._rows.exists() and not (self._path.exists() and self._rows.samefile(self._path))

    def _begin(self) -> None:
        self._checkpoint.unlink(missing_ok=True)
        self._rows.unlink(missing_ok=True)
        container.create(self._rows, self._layout, self._texts)
        self._writer = container.Writer(self._rows)
        self._writer.append(list(self._layout.values), list(self._layout.values.values()))
        self._position = _Position(0, dict(self._writer.marks), {})
        self._commit()

    def _commit(self) -> None:
        done, marks, state = self._position
        header = {"version": _VERSION, "identity": self._identity, "done": done, "marks": marks}
        self._writer.sync()
        draft = self._checkpoint.with_suffix(".new")
        try:
            with open(draft, "wb") as file:
                np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **state)
                file.flush()
                os.fsync(file.fileno())
            disk.publish(draft, self._checkpoint, overwrite=True)
        finally:
            draft.unlink(missing_ok=True)

    def _read_checkpoint(self) -> _Position:
        with open(self._checkpoint, "rb") as file:
            try:
                with np.load(file, allow_pickle=False) as archive:
                    if archive.zip.testzip() is not None:
                        raise container.DamagedError("its checkpoint fails its checksum")
                    state = dict(archive)
                header = json.loads(state.pop("header").tobytes())
            except (zipfile.BadZipFile, EOFError, KeyError, OSError, RuntimeError, ValueError):
                raise container.DamagedError("its checkpoint cannot be read") from None
        if header["version"] != _VERSION:
            raise ValueError(
                f"{self._folder} is from another release of jaxdnls. Finish it with that one, or "
                f"start again with {self._spelt('restart')}."
            )
        then, now = header["identity"], self._identity
        changes = [_change(key, then, now) for key in then | now if then.get(key) != now.get(key)]
        if changes:
            raise ValueError(
                f"{self._request.path} cannot be resumed, because this has changed since it was "
                f"begun: {listing(changes)}. Change it back, choose another name, or discard the "
                f"unfinished work with {self._spelt('restart')}."
            )
        return _Position(header["done"], {k: tuple(v) for k, v in header["marks"].items()}, state)

    def _take_lock(self) -> None:
        """Keep other processes out, where the system can. The lock ends with this process."""
        file = self._lock.enter_context(open(self._folder / "lock", "ab"))  # noqa: SIM115
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (ImportError, OSError) as problem:
            if getattr(problem, "errno", None) == errno.EWOULDBLOCK:
                raise BlockingIOError(
                    f"Another process is working on {self._request.path}. "
                    "Wait for it, or choose another name."
                ) from None

    def _clear(self) -> None:
        """Remove what this class put in the directory, and then the directory."""
        for path in self._checkpoint, self._checkpoint.with_suffix(".new"), self._rows:
            path.unlink(missing_ok=True)
        self._lock.close()
        with contextlib.suppress(OSError):
            (self._folder / "lock").unlink()
            self._folder.rmdir()

    def _spelt(self, option: str) -> str:
        return self._request.spelling.format(option)


def _change(key: str, then: dict[str, str], now: dict[str, str]) -> str:
    old, new = then.get(key, "not set"), now.get(key, "not set")
    return f"{key} (was {old}, is {new})" if len(old + new) < 70 else key
