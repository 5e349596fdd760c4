"""Traffic as planes that move with it. Each keeps an interval on one side of a track."""

import numpy as np

from magk_baselines.common.traffic import NEAREST, closest
from magk_baselines.common.units import Array
from magk_env import Toolkit

TRACKS = 2  # the nearest so many constrain each interval


def moving_planes(kit: Toolkit, places: Array, times: Array) -> tuple[Array, Array, Array]:
    """Normals (intervals, TRACKS, 3), and their offsets in metres at each start and each end.

    `places` and `times` sample each interval of a guess, from its start to its end. A place is
    clear if normal · place + offset ≥ 0. Past the last track present, all three are NaN.
    """
    rows = np.arange(len(places))[:, None]
    centers, velocities, axes = _nearest(kit, places, times)
    centers = (
        centers[:, :, None] + velocities[:, :, None] * (times - times[:, :1])[:, None, :, None]
    )
    offsets = (places[:, None] - centers) / axes[:, :, None]
    misses = closest(offsets[:, :, :-1], np.diff(offsets, axis=2))[0]
    misses = misses[rows, np.arange(TRACKS), np.linalg.norm(misses, axis=-1).argmin(axis=-1)]
    normals = misses / axes
    normals /= np.maximum(np.linalg.norm(normals, axis=-1, keepdims=True), 1e-30)
    ends = (normals[:, :, None] * centers[:, :, [0, -1]]).sum(axis=-1)
    ends += np.linalg.norm(normals * axes, axis=-1, keepdims=True)
    return normals, -ends[..., 0], -ends[..., 1]


def _nearest(kit: Toolkit, places: Array, times: Array) -> tuple[Array, Array, Array]:
    """The place at the start, the velocity and the separation of each interval's nearest tracks.

    Each is taken to fly all through the interval as it does where it is nearest.
    """
    tracks, centers, velocities, axes = kit.traffic(places, times, NEAREST)
    gaps = np.linalg.norm(places[:, :, None] - centers, axis=-1) - axes[..., 0]
    centers = centers - velocities * (times - times[:, :1])[..., None, None]
    found = np.stack([centers, velocities, axes]).reshape(3, len(places), -1, 3)
    tracks, gaps = tracks.reshape(len(places), -1), gaps.reshape(len(places), -1)
    gaps[tracks < 0] = np.inf
    rows, chosen = np.arange(len(places)), np.empty((3, len(places), TRACKS, 3))
    for rank in range(TRACKS):
        best = gaps.argmin(axis=1)
        chosen[:, :, rank] = np.where(gaps[rows, best, None] < np.inf, found[:, rows, best], np.nan)
        gaps[tracks == tracks[rows, best, None]] = np.inf
    return chosen[0], chosen[1], chosen[2]
