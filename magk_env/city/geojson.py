"""Opening a GeoJSON file, in any of the forms in which programs write one."""

import json
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from magk_env.errors import InputError
from magk_env.files.binary import BinaryFileError
from magk_env.files.storage import read_text

MAX_MEGABYTES = 100

_BETWEEN = re.compile(r"[\s\x1e]*")  # what parts the texts of a GeoJSON sequence
_ADVICE = "convert it with ogr2ogr or osmtogeojson"
_OGR = "ogr2ogr -t_srs EPSG:4326 map.geojson {}"
_CONVERTERS = {
    **dict.fromkeys(["a GeoPackage", "an SQLite database"], _OGR + " LAYER (ogrinfo lists them)"),
    **dict.fromkeys(["a shapefile", "a FlatGeobuf file"], _OGR),
    "a Parquet file": _OGR + " (with GDAL's Parquet driver)",
    "an OpenStreetMap PBF file": "osmium export -o map.geojson {}",
}


def read_entries(path: Path, wanted: str) -> tuple[list[Any], Any]:
    """Its features, unchecked, and its `crs` member. `wanted` is said of a file of another kind."""
    documents = list(_documents(path, wanted))
    entries = [entry for document in documents for entry in _entries(path, document)]
    return entries, documents[0].get("crs") if documents and isinstance(
        documents[0], dict
    ) else None


@contextmanager
def naming(path: Path, label: str) -> Iterator[None]:
    """Around the reading of one feature, so that any fault names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {label} {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{path}: {label} is not a well-formed GeoJSON feature") from None


def _documents(path: Path, wanted: str) -> Iterator[Any]:
    """The file's one JSON text, or each of a sequence."""
    try:
        text = read_text(path, MAX_MEGABYTES)
    except BinaryFileError as error:
        command = _CONVERTERS.get(error.kind, "").format(shlex.quote(str(path)))
        cure = f"convert it to GeoJSON: {command}" if command else wanted
        raise InputError(f"{error}; {cure}") from None
    decoder, end = json.JSONDecoder(), 0
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        try:
            document, end = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            is_json = text.lstrip().startswith(("{", "["))
            fault = f"not valid JSON: {error}" if is_json else f"not GeoJSON; {_ADVICE}"
            raise InputError(f"{path}: {fault}") from None
        yield document


def _entries(path: Path, document: Any) -> list[Any]:
    match document:
        case {"type": "FeatureCollection", "features": list(entries)} | list(entries):
            return entries
        case {"type": "Feature"}:
            return [document]
        case {"coordinates": _} | {"geometries": _}:
            return [{"geometry": document}]
    raise InputError(f"{path}: JSON, but not a GeoJSON FeatureCollection or Feature; {_ADVICE}")
