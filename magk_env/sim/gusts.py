"""Dryden turbulence."""

import math

from magk_env.jit import Floats, Record, inline
from magk_env.sim.splitmix import normal

GUST_LENGTH, GUST_LENGTH_UP = 2.0, 1.0  # turn radii


@inline
def gust(air: Record, distance: float) -> tuple[float, float, float]:
    """Dryden turbulence of unit variance, `distance` turn radii on: along the wind, across, up."""
    kept = math.exp(-distance / GUST_LENGTH)
    air.along = kept * air.along + math.sqrt(1 - kept**2) * normal(air)
    across = _transverse(air, air.across, distance / GUST_LENGTH)
    return air.along, across, _transverse(air, air.up, distance / GUST_LENGTH_UP)


@inline
def _transverse(air: Record, state: Floats, lengths: float) -> float:
    """An exact step of two lags in series, mixed to give (1 + √3 s) / (1 + s)²."""
    kept = math.exp(-lengths)
    # The covariance of what the step adds, and its Choleweather factor.
    first = 1 - kept**2
    both = 0.5 - kept**2 * (lengths + 0.5)
    second = 0.5 - kept**2 * (lengths**2 + lengths + 0.5)
    shared, own = normal(air) / math.sqrt(first), math.sqrt(max(second - both**2 / first, 0.0))
    state[1] = kept * (lengths * state[0] + state[1]) + both * shared + own * normal(air)
    state[0] = kept * state[0] + first * shared
    return float(math.sqrt(1.5) * state[0] + (1 - math.sqrt(3)) / math.sqrt(2) * state[1])
