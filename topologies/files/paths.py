"""Expanding users' paths, and writing files atomically."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_MAX_KEPT_CHARACTERS = 50
"""How much of a file's name goes into its temporary name. At 4 bytes a character, the result still
fits in 255 bytes."""


def expand_home(path: str | os.PathLike[str]) -> Path:
    """The path with a leading `~` or `~user` expanded, or unchanged if there is no such user."""
    try:
        return Path(path).expanduser()
    except RuntimeError:  # `~draft.yaml` names no user
        return Path(path)


def is_full_disk(error: OSError) -> bool:
    """Whether a write failed for lack of space: the machine's fault, and not a bad path."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Write a file atomically: yield a temporary path, and rename it to `path` after the block.

    The temporary file is hidden, in the same folder, and has the same suffix. If the block raises,
    it is removed, an older `path` stays as it was, and an `OSError` is made to name `path`.
    """
    if path.exists() and not (path.is_file() or path.is_dir()):
        yield path  # A pipe or a device, such as /dev/stdout, must not be replaced.
        return
    target = path.resolve()
    partial = target.with_name(f".partial-{os.getpid()}-{target.name[-_MAX_KEPT_CHARACTERS:]}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())  # Some file systems report a full disk only now.
        partial.replace(target)
    except OSError as error:
        if error.errno and str(error.filename) in ("None", str(partial)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        with suppress(OSError):
            partial.unlink()
