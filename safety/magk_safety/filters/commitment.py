"""A commitment, as users see it and as pictures show it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from magk_env.files.flight import PIECES, SKETCH
from magk_env.geometry.motion import states_at
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Floats, Records
from magk_env.mission import Mission, as_numbers
from magk_env.sim.world import World
from magk_env.tracking.tube import Tube
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import NOBODY, Board


@dataclass(frozen=True)
class Commitment:
    """What a follower flies if no later candidate is valid. Times are seconds from the start.

    Attributes:
        switch_time: Until then, the nominal.
        merge_time: Until then, the join. After it, the leader's path.
        lag: Seconds behind the leader, once on its path.
        margin: The follower stays within this many metres of `states`. With `tracking` that is
            of their path, since it may also be early or late.
    """

    switch_time: float
    merge_time: float
    lag: float
    margin: float
    _own: Records = field(repr=False, compare=False)
    _path: Records = field(repr=False, compare=False)
    _tube: Tube = field(repr=False, compare=False)
    _since: float = field(repr=False, compare=False)

    def margins(self, times: ArrayLike) -> Floats:
        """The metres within which it stays at `times`. They may grow towards `margin`."""
        ages = np.maximum(as_numbers(times, "times").ravel() - self._since, 0)
        return np.asarray(self.margin - self._tube.growth * np.exp(-self._tube.rate * ages))

    def states(self, times: ArrayLike) -> Floats:
        """Rows of (x, y, z, heading) at `times`, from when the commitment was made onwards."""
        times = as_numbers(times, "times").ravel()
        before, after = states_at(self._own, times), states_at(self._path, times - self.lag)
        return np.where(times[:, None] < self.merge_time, before, after)


def commitments_on(board: Board, world: World, backup: Backup) -> list[Commitment | None]:
    """Each follower's, or None if it is not in the air."""
    rows = zip(board.terms[:-1].tolist(), board.segments, strict=False)
    tube, path = backup.holding.tube, world.path
    return [
        Commitment(switch, merge, lag, tube.radius, own[:count].copy(), path, tube, since)
        if owner != NOBODY
        else None
        for (owner, count, switch, merge, lag, since, *_), own in rows
    ]


def sketch(commitments: list[Commitment | None], mission: Mission, step: int) -> Floats:
    """Points along each from the start of `step`, as a `Flight` keeps them."""
    now, unit = step * mission.dt, 1 / turn_limit(mission.world.vehicle)
    points = np.full((mission.followers, *SKETCH), np.nan)
    for follower, held in enumerate(commitments):
        if held:
            switch, merge = max(held.switch_time, now), max(held.merge_time, now)
            ends = now, switch, merge, merge + unit
            times = np.interp(range(SKETCH[0]), np.cumsum([0, *PIECES]), ends)
            widths = held.margins(times) - held.margin + held._tube.wide
            points[follower] = np.c_[times, held.states(times)[:, :3], widths]
    return points
