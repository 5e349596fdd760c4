"""Reading files as people save them, and writing them so that nothing is lost."""

import difflib
import gzip
import hashlib
import io
import json
import logging
import os
import re
import tomllib
import uuid
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, TypeAlias, get_args, get_origin

import tomli_w
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from magk_env.errors import InputError, printable
from magk_env.memory import uncollected

PathLike: TypeAlias = str | os.PathLike[str]

_QUOTED_OR_HARD_SPACE = re.compile(r"""("(?:\\.|[^"\\\n])*+"|'[^'\n]*')|\xa0""")
_LIST_OF_NUMBERS = re.compile(r"\[\n((?: +[-+.e0-9]+,\n)++) *\]")

LOG = logging.getLogger("magk_env")  # for input that is used, though it may not be what was meant


def _made_printable(record: logging.LogRecord) -> bool:
    record.msg, record.args = printable(record.getMessage()), None
    return True


LOG.addFilter(_made_printable)


def check_readable(path: Path, megabytes: int) -> None:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a file")
        if path.stat().st_size > megabytes * 1e6:
            raise InputError(f"{path}: larger than the limit of {megabytes} MB")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _read_bytes(path: Path, megabytes: int) -> bytes:
    """Out of gzip if need be."""
    check_readable(path, megabytes)
    try:
        with path.open("rb") as file:
            gzipped = file.peek(2).startswith(b"\x1f\x8b")
            raw = (
                gzip.GzipFile(fileobj=file).read(megabytes * 10**6 + 1) if gzipped else file.read()
            )
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: a gzip file that is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > megabytes * 10**6:
        raise InputError(f"{path}: larger than the limit of {megabytes} MB once unpacked")
    return raw


def read_text(path: Path, megabytes: int) -> str:
    """A file's text from UTF-8, UTF-16 or UTF-32, with plain line ends and spaces."""
    raw = _read_bytes(path, megabytes)
    try:
        text = io.TextIOWrapper(io.BytesIO(raw), json.detect_encoding(raw)).read()
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}: line {line} is not UTF-8 text. If it is a text file, save it as UTF-8"
        ) from None
    return text if text.isascii() else _QUOTED_OR_HARD_SPACE.sub(lambda at: at[1] or " ", text)


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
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


def digest(path: Path | None) -> str:
    """The SHA-256 of a file, or of the names and contents of a folder's files."""
    if path and path.is_dir():
        files = sorted(each for each in path.rglob("*") if each.is_file())
        listing = [(each.relative_to(path).as_posix(), digest(each)) for each in files]
        return hashlib.sha256(ascii(listing).encode()).hexdigest()
    if not (path and path.is_file()):
        return ""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def as_toml(table: dict[str, Any]) -> str:
    """With each list of numbers on one line."""
    return _LIST_OF_NUMBERS.sub(
        lambda found: f"[{' '.join(found[1].split()).rstrip(',')}]", tomli_w.dumps(table)
    )


def check_format(version: object, prefix: str = "", newest: int = 1) -> int:
    for known in range(1, newest + 1):
        if version in (known, str(known)):
            return known
    fault = "is no version; write 1"
    if str(version).isdecimal() and str(version).strip("0"):
        fault = f"needs a newer magk-env; this one reads {'up to ' * (newest > 1)}{newest}"
    raise InputError(f"{prefix}format {version!s:.40} {fault}")


def _plain(word: Any) -> Any:
    return word.strip().lower() if isinstance(word, str) else word


def _tidied(table: Any, keys: Collection[str], tags: Collection[str]) -> Any:
    """With these keys, and the values of these tags, in lower case and without blanks around."""
    if not isinstance(table, dict):
        return table
    table = _without_repeats(
        (_plain(key) if _plain(key) in keys else key, value) for key, value in table.items()
    )
    return table | {tag: _plain(table[tag]) for tag in tags if tag in table}


# For a union of tables, which reads `type` before any of them does.
ANY_CASE = BeforeValidator(lambda table: _tidied(table, ["type"], ["type"]))


class _UnknownKeyError(ValueError):
    def __init__(self, key: object, unused: list[str], meant: str | None) -> None:
        super().__init__(f"unknown key {key!r}")
        self.key, self.unused, self.meant = str(key), unused, meant


class Table(BaseModel):
    """Part of a file: immutable, finite, and with no unknown keys. Case does not matter."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    synonyms: ClassVar[dict[str, str]] = {}  # wrong keys that people try, and the right ones

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        tags = [name for name in fields if get_origin(fields[name].annotation) is Literal]
        table = _tidied(table, fields, tags)
        if "format" in fields:
            newest = max(get_args(fields["format"].annotation))
            table["format"] = check_format(table.get("format", 1), newest=newest)
        unknown = [key for key in table if key not in fields]
        if unknown and cls.model_config["extra"] == "forbid":
            unused = [name for name in fields if name not in table]
            raise _UnknownKeyError(unknown[0], unused, cls.synonyms.get(_plain(unknown[0])))
        return table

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
        """Read and check a TOML or JSON file."""
        with uncollected():
            return cls.from_dict(read_table(Path(path), cls.megabytes), str(path))

    @classmethod
    def from_dict(cls, table: dict[str, Any], source: str | None = None) -> Self:
        """Check a table of a file's keys. `source` names it in the one error raised."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise InputError(f"{source or cls.kind}: {_first_fault(cls, table, error)}") from None


def _hint(model: type[Document], table: dict[str, Any], unknown: _UnknownKeyError) -> str:
    """It only ever names a key that its table takes and does not have yet."""
    key, unused = _plain(unknown.key), unknown.unused
    if close := difflib.get_close_matches(unknown.meant or key, unused, n=1, cutoff=0.8):
        return f"did you mean {close[0]!r}?"
    table = _tidied(table, model.model_fields, [])
    for name, field in model.model_fields.items():
        if name == key and name not in table:
            return f"a {model.kind}'s {key!r} belongs at the top, before any table"
        keys, given = getattr(field.annotation, "model_fields", ()), table.get(name, {})
        if key in keys and isinstance(given, dict) and key not in map(_plain, given):
            return f"the {name}'s {key!r} belongs in the table {name!r}"
    return f"this table also takes {', '.join(map(repr, unused))}" if unused else "remove it"


def _first_fault(model: type[Document], table: dict[str, Any], error: ValidationError) -> str:
    def cause(fault: Any) -> object:
        return fault.get("ctx", {}).get("error")

    # A key in the wrong table is also missing from the right one, and its place is the cause.
    fault = min(error.errors(), key=lambda fault: not isinstance(cause(fault), _UnknownKeyError))
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    place = place.removeprefix(".")
    if isinstance(unknown := cause(fault), _UnknownKeyError):
        key = f"{place}.{unknown.key:.40}".removeprefix(".")
        return f"unknown key {key!r}; {_hint(model, table, unknown)}"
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
