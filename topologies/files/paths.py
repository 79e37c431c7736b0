"""Users' paths, and writing a file so that it is whole or absent, however the program ends."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def expand_home(path: str | os.PathLike[str]) -> Path:
    try:
        return Path(path).expanduser()
    except RuntimeError:  # `~draft.yaml` names no user
        return Path(path)


def is_full_disk(error: OSError) -> bool:
    """Which is a failure of the machine, where most other errors of writing are bad input."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A hidden file to write, with the same suffix, that becomes `path` if the block ends well.

    Otherwise it is removed, an older `path` stays as it was, and an `OSError` names `path`.
    """
    if path.exists() and not (path.is_file() or path.is_dir()):
        yield path  # A pipe or a device, such as /dev/stdout, must not be replaced.
        return
    target = path.resolve()
    partial = target.with_name(f".partial-{os.getpid()}-{target.name[-50:]}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())  # Some file systems tell of a full disk only now.
        partial.replace(target)
    except OSError as error:
        if error.errno and str(error.filename) in ("None", str(partial)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        with suppress(OSError):
            partial.unlink()
