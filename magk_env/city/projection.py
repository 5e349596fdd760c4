"""Between degrees on WGS 84 and a scenario's metres."""

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from magk_env.jit import Floats


class Projection:
    """Azimuthal equidistant: from the origin x is east, y is north, and distances are true.

    Points are the last axis of an array, as (longitude, latitude) or as (x, y).
    """

    def __init__(self, longitude: float, latitude: float, elevation: float = 0.0) -> None:
        self.elevation = elevation  # metres, of z = 0
        self.longitude, self.latitude = float(longitude), float(latitude)
        self._map = pyproj.Proj(
            proj="aeqd", lon_0=self.longitude, lat_0=self.latitude, ellps="WGS84"
        )

    def metres(self, degrees: ArrayLike) -> Floats:
        return self._convert(degrees, inverse=False)

    def degrees(self, metres: ArrayLike) -> Floats:
        return self._convert(metres, inverse=True)

    def _convert(self, points: ArrayLike, inverse: bool) -> Floats:
        first, second = np.moveaxis(np.asarray(points, float), -1, 0).tolist()
        return np.stack(self._map(first, second, inverse=inverse), axis=-1)

    def __str__(self) -> str:
        north, east = "NS"[self.latitude < 0], "EW"[self.longitude < 0]
        return f"{abs(self.latitude):.4f}°{north} {abs(self.longitude):.4f}°{east}"
