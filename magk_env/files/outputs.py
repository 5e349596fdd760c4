"""The one rule by which every command writes.

A command replaces a file only if the same command wrote it and nobody has changed it since. It
never replaces an input, and it replaces nothing until its work has succeeded.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import ClassVar, Literal

from filelock import FileLock, Timeout

from magk_env.errors import InputError, printable
from magk_env.files.folders import move_in, scratch_in
from magk_env.files.storage import Document, Table, check_writable, digest, write_text

_OURS = ".magk"  # in a folder that is written to: its receipts and locks


class _Receipt(Table):
    command: str
    sha256: str


class _Receipts(Document):
    """Which command wrote each of a folder's files. A file with no receipt is the user's."""

    kind: ClassVar[str] = "list of receipts"
    megabytes: ClassVar[int] = 64

    format: Literal[1] = 1
    files: dict[str, _Receipt]


def _receipts(folder: Path) -> dict[str, _Receipt]:
    with suppress(InputError):
        return _Receipts.load(folder / _OURS / "receipts.json").files
    return {}


class Outputs:
    """The files that one run of a command writes.

    Args:
        command: With those of its options that tell one piece of work from another. None is for
            work that cannot be made again cheaply, whose files no later run replaces.
        inputs: Files that the run reads, and folders whose files it reads.
        option: The one by which the user chose the paths.
    """

    def __init__(
        self,
        paths: Iterable[Path],
        command: str | None,
        inputs: Iterable[Path | None] = (),
        option: str = "--out",
    ) -> None:
        self._targets = {path: path.resolve() for path in paths}
        self._folders = sorted({target.parent for target in self._targets.values()})
        self._command, self._option = command and printable(command), option
        self._own: dict[Path, str] = {}  # digests of the files that are known to be this run's
        sources = {source.resolve() for source in inputs if source}
        for path, target in self._targets.items():
            if target in sources or target.parent in sources:
                place = "it is" if target in sources else "it is in a folder that is"
                raise InputError(
                    f"cannot write {path}: {place} being read; choose another {option}"
                )

    def adopt(self, path: Path) -> None:
        """Count a file as this run's own, as it is now, since the run goes on from it."""
        self._own[path] = digest(path)

    def check(self) -> None:
        """Refuse now, and not after long work, what could not be written then."""
        self._check_replaceable({})
        for path in {target.parent: path for path, target in self._targets.items()}.values():
            check_writable(next(each for each in (path, *path.parents) if each.parent.exists()))

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Keeps other runs from these files. The lock ends with its process."""
        path, target = next(iter(self._targets.items()))
        check_writable(path)
        with ExitStack() as held:
            try:
                held.enter_context(_lock(target).acquire(timeout=0))
            except Timeout:
                raise InputError(
                    f"another run is writing {path}: wait for it to end, or choose another "
                    f"{self._option}"
                ) from None
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}") from None
            yield

    @contextmanager
    def drafts(self) -> Iterator[Mapping[Path, Path]]:
        """Yields where to write each file. Those written take their places if all goes well."""
        with ExitStack() as held:
            scratch = {folder: held.enter_context(scratch_in(folder)) for folder in self._folders}
            drafts = {path: scratch[to.parent] / to.name for path, to in self._targets.items()}
            yield drafts
            written = {path: digest(draft) for path, draft in drafts.items() if draft.exists()}
            self._check_replaceable(written)
            for folder in self._folders:
                self._commit(folder, scratch[folder], written)
            self._own |= written

    def _check_replaceable(self, written: Mapping[Path, str]) -> None:
        """`written` has the digests of new files. Nothing is lost if one is as the old file."""
        receipts = {folder: _receipts(folder) for folder in self._folders}
        for path, target in self._targets.items():
            if not target.exists():
                continue
            if not target.is_file():
                raise InputError(f"cannot write {path}: it is not a file")
            found, receipt = digest(target), receipts[target.parent].get(printable(target.name))
            if found in (written.get(path), self._own.get(path)):
                continue
            if receipt is None:
                cause = "it already exists"
            elif receipt.sha256 != found:
                cause = "it has been edited"
            elif receipt.command != self._command:
                cause = f"it is from another command ({receipt.command:.300})"
            else:
                continue
            raise InputError(
                f"will not replace {path}, as {cause}: remove it, or choose another {self._option}"
            )

    def _commit(self, folder: Path, scratch: Path, written: Mapping[Path, str]) -> None:
        file = folder / _OURS / "receipts.json"
        with _lock(file.parent):
            move_in(scratch, folder)
            receipts = (before := _receipts(folder)).copy()
            for path, sha256 in written.items():
                target = self._targets[path]
                old = before.get(name := printable(target.name))
                if target.parent == folder and not (old and old.sha256 == sha256):
                    receipts.pop(name, None)
                    if self._command:
                        receipts[name] = _Receipt(command=self._command, sha256=sha256)
            if receipts != before:
                table = _Receipts(files=dict(sorted(receipts.items())))
                write_text(file, json.dumps(table.model_dump(), indent=1) + "\n")


def _lock(target: Path) -> FileLock:
    name = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]
    return FileLock(target.parent / _OURS / f"{name}.lock")
