"""How near a moving aircraft comes to traffic, between the times at which it is looked up."""

import numpy as np

from magk_baselines.common.units import Array
from magk_env import Toolkit

NEAREST = 3  # the tracks that are looked at from each place


def closest(offsets: Array, changes: Array) -> tuple[Array, Array]:
    """Each offset at its shortest as it changes steadily, and the share of the change by then.

    One that passes through zero is left just to one side, so that it has a direction.
    """
    along = (offsets * changes).sum(axis=-1) / np.maximum((changes**2).sum(axis=-1), 1e-18)
    shares = np.clip(-along, 0, 1)
    aside = changes[..., [1, 0, 2]] * [-1e-9, 1e-9, 0]
    return offsets + shares[..., None] * changes + aside, shares


def traffic_gaps(
    kit: Toolkit, places: Array, times: Array, velocities: Array, seconds: float
) -> Array:
    """The least metres outside any track's separation, over `seconds` centred on each time."""
    near = kit.traffic(places, times, NEAREST)
    changes = (velocities[..., None, :] - near.velocities) * seconds / near.separations
    offsets = (places[..., None, :] - near.places) / near.separations
    shares = np.linalg.norm(closest(offsets - changes / 2, changes)[0], axis=-1)
    return np.asarray(np.fmin.reduce((shares - 1) * near.separations[..., 0], -1, initial=np.inf))
