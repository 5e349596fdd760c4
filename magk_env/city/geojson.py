"""Opening a GeoJSON file, in any of the forms in which programs write one."""

import json
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from magk_env.errors import InputError
from magk_env.files.storage import read_text

MAX_MEGABYTES = 100

_BETWEEN = re.compile(r"[\s\x1e]*")  # what parts the texts of a GeoJSON sequence
_ADVICE = "convert it with ogr2ogr or osmtogeojson"
_OGR = "ogr2ogr -t_srs EPSG:4326 map.geojson {}"
_CONVERTERS = {
    **dict.fromkeys([".gpkg", ".sqlite"], _OGR + " LAYER (ogrinfo lists them)"),
    **dict.fromkeys([".shp", ".fgb"], _OGR),
    ".parquet": _OGR + " (with GDAL's Parquet driver)",
    ".pbf": "osmium export -o map.geojson {}",
}


def read_entries(path: Path) -> tuple[list[Any], Any]:
    """Its features, unchecked, and its `crs` member."""
    documents = list(_documents(path))
    entries = [entry for document in documents for entry in _entries(path, document)]
    return entries, next((each.get("crs") for each in documents if isinstance(each, dict)), None)


@contextmanager
def naming(path: Path, label: str) -> Iterator[None]:
    """Around the reading of one feature, so that any fault names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {label} {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{path}: {label} is not a well-formed GeoJSON feature") from None


def _documents(path: Path) -> Iterator[Any]:
    """The file's one JSON text, or each of a sequence."""
    if command := _CONVERTERS.get(path.suffix.lower()):
        raise InputError(f"{path}: convert it to GeoJSON: {command.format(shlex.quote(str(path)))}")
    text = read_text(path, MAX_MEGABYTES)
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
