"""Maps made in metres east and north of a place, and stored as people store them."""

import json
import math

import numpy as np
import pyproj
import shapely

from magk_env.city.buildings import read_buildings
from magk_env.city.district import District
from magk_env.city.notes import Notes
from magk_env.city.options import MapOptions

HELSINKI = 24.94, 60.17
EARTH = pyproj.Geod(ellps="WGS84")
SQUARE = shapely.box(0, 0, 20, 20)


def degrees(metres, around=HELSINKI):
    x, y = np.transpose(metres)
    bearing = np.degrees(np.arctan2(x, y))
    return np.column_stack(
        EARTH.fwd(0 * x + around[0], 0 * x + around[1], bearing, np.hypot(x, y))[:2]
    )


def feature(shape=SQUARE, convert=degrees, **tags):
    geometry = shapely.geometry.mapping(shapely.transform(shape, convert))
    return {"type": "Feature", "geometry": geometry, "properties": tags}


def write_map(folder, *features, encoding="utf-8", **members):
    collection = {"type": "FeatureCollection", "features": features, **members}
    text = json.dumps(collection, indent=1, ensure_ascii=False)
    (folder / "map.geojson").write_text(text, encoding, newline="\r\n")
    return folder / "map.geojson"


def read(path, **options):
    notes = Notes()
    buildings, projection, _ = read_buildings(path, MapOptions(**options), notes)
    return buildings, projection, "\n".join(notes)


def place(x, y, height):
    longitude, latitude = degrees([[x, y]])[0]
    return f"{latitude},{longitude},{height}"


def tagged(text):
    return dict(pair.split("=") for pair in text.split())


def spans_at(path, places, **options):
    """The lowest bottom and the highest top of the scenario's prisms over each place; the notes."""
    buildings, projection, ground = read_buildings(path, MapOptions(**options), notes := Notes())
    prisms, spans = District(buildings, projection, ground).prisms, []
    for point in shapely.points(projection.metres(degrees(places))):
        over = [prism for prism in prisms if shapely.Polygon(prism.points).covers(point)]
        bottom = min((prism.bottom or 0 for prism in over), default=0)
        spans.append((bottom, max((prism.top or math.inf for prism in over), default=0)))
    return spans, "\n".join(notes)
