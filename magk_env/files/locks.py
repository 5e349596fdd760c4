"""Keeping two runs from writing to one place."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from magk_env.errors import InputError
from magk_env.files.storage import check_writable


@contextmanager
def reserved(file: Path, option: str) -> Iterator[None]:
    """Refuses if `file` cannot be written, or if another run has reserved it.

    `option` is how the user chose it. The lock is the system's, so it ends with its process.
    """
    check_writable(file)
    target = file.resolve()
    lock = target.with_name(f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}.lock")
    try:
        descriptor = _take(lock)
    except (BlockingIOError, FileExistsError):
        raise InputError(
            f"another run is writing {file}: wait for it to end, or choose another {option}"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write {lock}: {error.strerror}") from None
    try:
        yield
    finally:
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def _take(lock: Path) -> int:
    if sys.platform == "win32":  # which deletes such a file when its process ends
        return os.open(lock, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
    import fcntl

    while True:
        descriptor = os.open(lock, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:  # some network file systems have no locks
            return descriptor
        with suppress(FileNotFoundError):  # its last holder may just have removed it
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)
