"""Files that appear whole or not at all."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]

UNFINISHED = ".unfinished"
_DRAFT = re.compile(r"(?s)\.(.{1,40})\.[0-9a-f]{8}\.unfinished")
_ABANDONED = 86_400  # seconds without a write


def target(path: PathLike) -> Path:
    """Where a result is to go, with links followed. Refuses a place that cannot take a file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"The first argument is the file's path, not a {type(path).__name__}.")
    place = Path(os.path.realpath(os.path.expanduser(path)))
    if not place.parent.is_dir():
        raise FileNotFoundError(f"{path}: there is no directory {place.parent}. Create it first.")
    if place.exists() and not place.is_file():
        kind = IsADirectoryError if place.is_dir() else OSError
        raise kind(f"{path} is not a plain file. Give a file's name, such as result.h5.")
    return place


def is_taken(path: Path) -> bool:
    """Whether writing there would lose anything."""
    return path.exists() and path.stat().st_size > 0


def create_like(path: Path, like: Path) -> BinaryIO:
    """An empty file that nobody else may read who may not read `like`, if that exists."""
    mode = (like.stat().st_mode & 0o666 | 0o600) if like.exists() else 0o666
    path.unlink(missing_ok=True)
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode))


def lock(file: BinaryIO) -> bool | None:
    """Whether the file is now ours, until it is closed or we are killed; None if none can tell."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as problem:
        return False if getattr(problem, "errno", None) == errno.EWOULDBLOCK else None
    return True


@contextlib.contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """An empty hidden file beside `path`, which is gone when the block ends."""
    while True:
        draft = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}{UNFINISHED}")
        try:
            with create_like(draft, like=path) as file:
                is_ours = lock(file)
                if is_ours is None:
                    file.close()  # Windows cannot rename a file that is open
                if is_ours is not False and draft.exists():  # or another save is tidying it away
                    yield draft
                    return
        finally:
            draft.unlink(missing_ok=True)


def remove_dead_drafts(path: Path) -> None:
    """Remove the drafts of `path` that killed processes left, and long-abandoned ones beside it.

    The machines of a cluster may not see each other's locks, so other names are left a day.
    """
    with contextlib.suppress(OSError):
        for match in filter(None, map(_DRAFT.fullmatch, os.listdir(path.parent))):
            draft = path.with_name(match[0])
            with contextlib.suppress(OSError):
                is_old = time.time() - draft.stat().st_mtime > _ABANDONED
                if draft.is_file() and (is_old or match[1] == path.name[:40]):
                    with open(draft, "rb") as file:
                        is_free = lock(file)
                        if is_free is None:
                            file.close()
                        if is_free or (is_free is None and is_old):
                            draft.unlink()


def publish(finished: Path, path: Path, overwrite: bool) -> None:
    """Give a finished file its name, in one step that outlasts a power cut.

    It takes over the permissions of the file that it replaces.
    """
    with contextlib.suppress(OSError, AttributeError):
        os.chown(finished, -1, path.stat().st_gid)
    with contextlib.suppress(OSError):
        shutil.copymode(path, finished)
    if not overwrite:
        # A link fails if the name is taken, even at the last moment. Not every disk has links.
        try:
            os.link(finished, path)
        except OSError:
            if is_taken(path):
                raise FileExistsError(f"{path} has appeared meanwhile. Move it away.") from None
        else:
            finished.unlink()
    if finished.exists():
        os.replace(finished, path)
    with contextlib.suppress(OSError):  # not every system can sync a directory
        directory = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)


@contextlib.contextmanager
def writing(path: Path, advice: str) -> Iterator[None]:
    """Explains what the system refuses while `path` is written."""
    try:
        yield
    except OSError as problem:
        if problem.errno is None:
            raise
        explained = type(problem)(f"{path} cannot be written ({problem.strerror}). {advice}")
        explained.errno = problem.errno
        raise explained from None
