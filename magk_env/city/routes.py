"""Drawing routes across a district at random."""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from magk_env.city.district import TURNING_ROOM, District

_TRIES = 10_000
_FAR_ENOUGH, _LONGEST = 1_000, 3_000  # metres
_ROOM = 5  # metres, at least, from either end to a building
_LOWEST = 10  # metres


def random_routes(
    district: District, ceiling: float | None, random: np.random.Generator
) -> Iterator[list[list[float]]]:
    """A start and a goal, far apart and as high above the ground as the median or a tall roof."""
    field = district.interior or district.mapped.buffer(2 * TURNING_ROOM)
    low, high = np.reshape(field.bounds, (2, 2))
    shortest = min(math.dist(low, high) / 2, _FAR_ENOUGH)
    roofs = district.roofs if len(district.roofs) else [3 * _LOWEST]
    heights = np.maximum(np.percentile(roofs, [50, 90]), _LOWEST).clip(
        max=0.8 * (ceiling or np.inf)
    )
    for _ in range(_TRIES):
        start, height = random.uniform(low, high), round(random.uniform(*heights), 1)
        near = np.maximum(low, start - _LONGEST), np.minimum(high, start + _LONGEST)
        ends = np.array([start, random.uniform(*near)])
        route = [district.above_ground(end, height) for end in ends.round(1).tolist()]
        if (
            shortest <= math.dist(*ends) <= _LONGEST
            and shapely.intersects_xy(field, ends).all()
            and route[1][2] - route[0][2] + height <= 0.9 * (ceiling or np.inf)
            and all(district.nearest(place)[0] >= _ROOM for place in route)
        ):
            yield route
