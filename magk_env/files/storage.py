"""Reading files as people save them, and writing them so that nothing is lost."""

import codecs
import difflib
import json
import os
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, ValidationError

from magk_env.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_readable(path: Path, megabytes: int) -> None:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a file")
        if path.stat().st_size > megabytes * 1e6:
            raise InputError(f"{path}: larger than the limit of {megabytes} MB")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path, megabytes: int) -> str:
    """A file's text from UTF-8, UTF-16 or UTF-32, with any line ends made plain."""
    check_readable(path, megabytes)
    raw = path.read_bytes()
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(raw.find(0, 0, 2), "utf-8-sig")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    try:
        return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not Unicode text; save it as UTF-8") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} appears twice")
        table[key] = value
    return table


def read_table(path: Path, megabytes: int) -> dict[str, Any]:
    """The top-level table of a JSON or TOML file."""
    text = read_text(path, megabytes)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        table = (
            json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
        )
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(table, dict):
        raise InputError(f"{path}: expected a table of keys, not {type(table).__name__}")
    return table


@contextmanager
def replacing(path: PathLike, rehearsal: bool = False) -> Iterator[Path]:
    """Yields a scratch file that takes the place of `path` only once it is whole."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a file")
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            if not rehearsal:
                scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def check_writable(path: PathLike) -> None:
    """Fail now, not after the long work whose result is to go there."""
    with replacing(path, rehearsal=True) as scratch:
        scratch.touch()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


class Table(BaseModel):
    """Part of a file: immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return self

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> Self:
        """From those of a command's options that are fields here. None leaves the default."""
        given = {name: options[name] for name in cls.model_fields if options.get(name) is not None}
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            fault = error.errors()[0]
            flag = "".join(f"--{str(part).replace('_', '-')}: " for part in fault["loc"])
            raise InputError(flag + fault["msg"].removeprefix("Value error, ")) from None


class Document(Table):
    """A whole file, with a format version."""

    kind: ClassVar[str]
    megabytes: ClassVar[int]

    @classmethod
    def load(cls, path: PathLike) -> Self:
        return cls.from_dict(read_table(Path(path), cls.megabytes), str(path))

    @classmethod
    def from_dict(cls, table: dict[str, Any], source: str | None = None) -> Self:
        """Check a table of a file's keys. `source` names it in the one error raised."""
        source = source or cls.kind
        version = table.get("format")
        if type(version) is int and version > 1:
            raise InputError(f"{source}: format {version} needs a newer magk-env; this one reads 1")
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise InputError(f"{source}: {_first_fault(cls, error)}") from None


def _first_fault(model: type[Document], error: ValidationError) -> str:
    # A misspelt key is also a missing one, and the spelling is the cause.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    place = place.removeprefix(".")
    if fault["type"] == "extra_forbidden":
        schema = model.model_json_schema()
        tables = [schema, *schema.get("$defs", {}).values()]
        known = {key for table in tables for key in table.get("properties", ())}
        key = str(fault["loc"][-1])
        if key in known:
            return f"unknown key {place!r}; {key!r} belongs in another table"
        close = difflib.get_close_matches(key.lower(), known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"a {model.kind} has no such key"
        return f"unknown key {place!r}; {hint}"
    if fault["type"] == "union_tag_not_found":
        return f"{place}.type is missing"
    if fault["type"] == "union_tag_invalid":
        given, known = fault["ctx"]["tag"], fault["ctx"]["expected_tags"]
        return f"{place}.type is {given!r:.40}; choose from {known}"
    if fault["type"] == "missing":
        return f"{place} is missing"
    message = fault["msg"].removeprefix("Value error, ").replace("tuple", "list")
    message = message.replace("Tuple", "List").replace(" after validation", "")
    if isinstance(fault["input"], str | int | float):
        message += f", not {fault['input']!r:.40}"
    return f"{place}: {message}" if place else message
