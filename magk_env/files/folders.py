"""Writing files that only make sense together, such as a suite: all of them, or none."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from magk_env.errors import InputError

_REPLACED = ".replaced"  # holds a folder's old files while the new ones move in


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yields a scratch folder inside `folder`. An error in writing there names `folder`."""
    scratch, is_new = folder / f".{uuid.uuid4().hex}.partial", not folder.exists()
    try:
        scratch.mkdir(parents=True)
        yield scratch
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from None
    except InputError as error:
        error.args = (str(error).replace(str(scratch), str(folder)),)
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new:
            with suppress(OSError):  # it is empty only if nothing was written
                folder.rmdir()


def check_whole(folder: Path) -> None:
    if (folder / _REPLACED).exists():
        raise InputError(
            f"{folder}: writing it was cut short, so it is not whole; write it again to another "
            f"folder. Any files that it replaced are in {folder / _REPLACED}"
        )


def move_in(scratch: Path, folder: Path) -> None:
    """Move the files of `scratch` into `folder`, in place of any of the same names.

    After an error or Ctrl-C, `folder` is as it was. If the process is killed while they move,
    `check_whole` refuses the folder.
    """
    names, replaced = sorted(path.name for path in scratch.iterdir()), folder / _REPLACED
    check_whole(folder)
    try:
        replaced.mkdir()
        for name in names:
            if os.path.lexists(folder / name):
                (folder / name).rename(replaced / name)
            (scratch / name).replace(folder / name)
        replaced.rename(scratch / _REPLACED)  # the one step after which the new files stand
    except BaseException:
        if replaced.exists():
            for name in names:
                if os.path.lexists(replaced / name):
                    (replaced / name).replace(folder / name)
                elif not (scratch / name).exists():
                    (folder / name).unlink()
            replaced.rmdir()
        raise
