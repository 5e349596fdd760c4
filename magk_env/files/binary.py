"""Knowing by its first bytes a file that is not text."""

import re
from pathlib import Path

from magk_env.errors import InputError

_ARCHIVES = {
    "a zip archive": rb"PK\x03\x04",
    "a tar archive": rb".{257}ustar[\0 ]",
    "a 7z archive": rb"7z\xbc\xaf",
    "a gzip file": rb"\x1f\x8b",
    "a bzip2 file": rb"BZh\d1AY&SY",
    "an xz file": rb"\xfd7zXZ",
    "a Zstandard file": rb"\x28\xb5\x2f\xfd",
}
_OTHERS = {
    "a GeoPackage": rb"SQLite format 3\0.{52}GP",
    "an SQLite database": rb"SQLite format 3\0",
    "a shapefile": rb"\0\0\x27\x0a",
    "a FlatGeobuf file": rb"fgb.fgb",
    "a Parquet file": rb"PAR1\x15",
    "an OpenStreetMap PBF file": rb"\0\0..\x0a\x09OSMHeader",
    "a PDF": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|II[*+]\0|MM\0[*+]",
}


class BinaryFileError(InputError):
    """`kind` names the format, so that a reader can say how to convert it."""

    kind: str


def check_not_binary(path: Path, content: bytes, gzipped: bool) -> None:
    for kind, start in (_ARCHIVES | _OTHERS).items():
        if re.match(start, content, re.DOTALL):
            if gzipped or kind in _ARCHIVES:
                raise InputError(f"{path}: {kind}{' in gzip' * gzipped}, not text; unpack it first")
            error = BinaryFileError(f"{path}: {kind}, not text")
            error.kind = kind
            raise error
