"""Covering the air over a polygon with spheres, which is the shape that traffic has."""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from magk_env.city.datum import Datum
from magk_env.city.lines import Line
from magk_env.errors import InputError
from magk_env.jit import Floats

_CELLS, _ALONG = 200, 40  # about so many in all, and at most so many along an axis


def zone(line: Line, outline: Floats, datum: Datum, room: tuple[float, float] | None) -> Floats:
    """Rows of x, y, z and radius. By default it reaches the floor and ceiling of the `room`."""
    drawn = shapely.Polygon(outline if len(outline) > 2 else None)
    area = shapely.make_valid(drawn, method="structure", keep_collapsed=False)
    if not area.area > 0:
        raise InputError("is a polygon with no area")
    floor, ceiling = room or (-math.inf, math.inf)
    bottom, top = line.levels or (None, None)
    low = floor if bottom is None else max(datum.span(area, bottom, line.datum)[0], floor)
    high = ceiling if top is None else datum.span(area, top, line.datum)[1]
    if not math.isfinite(high - low):
        raise InputError("needs a 'bottom' and a 'top' in metres, as the scenario has no bounds")
    if bottom is not None and top is not None and bottom >= top:
        raise InputError(f"has a 'bottom' of {bottom:g} m, which is not under its 'top'")
    # One that is wholly above or below the room is kept as a thin layer.
    spheres = _spheres(area, low, max(min(high, ceiling), low + 0.01))
    spheres[:, 3] += line.traits.separation + line.traits.margin
    return spheres


def _spheres(area: BaseGeometry, bottom: float, top: float) -> Floats:
    """One round each cell of a grid."""
    (low, high), height = np.reshape(area.bounds, (2, 2)), top - bottom
    share = area.area / _CELLS
    side = max(math.cbrt(share * height), math.sqrt(share), max(*(high - low), height) / _ALONG)
    xs, ys, zs = (
        np.linspace(first, last, math.ceil((last - first) / side) + 1)
        for first, last in zip([*low, bottom], [*high, top], strict=True)
    )
    cells = shapely.box(xs[:-1, None], ys[:-1], xs[1:, None], ys[1:]).ravel()
    pieces = shapely.intersection(area, cells)
    boxes = shapely.bounds(pieces[shapely.area(pieces) > 0]).reshape(-1, 2, 2)
    radii = np.hypot(np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1), zs[1] - zs[0]) / 2
    columns = zip(boxes.mean(axis=1), radii, strict=True)
    return np.array([[*at, z, radius] for at, radius in columns for z in (zs[1:] + zs[:-1]) / 2])
