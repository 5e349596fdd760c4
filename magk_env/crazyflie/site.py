"""The room in which drones fly, and the ways down to its floor."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from magk_env.crazyflie.airframe import (
    DOWNWASH,
    MAX_ACCELERATION,
    MAX_DRONES,
    MAX_SECONDS,
    MAX_SPEED,
    RADIUS,
    clearances,
    drone_names,
    refuse_traffic,
)
from magk_env.errors import InputError
from magk_env.geometry.index import arrange
from magk_env.geometry.obstacles import Shape, walls
from magk_env.jit import Floats
from magk_env.mission import Mission

_SIDESTEPS = np.concatenate(  # in metres, the shortest first
    [[0], np.outer(np.arange(1, 31) * 0.05, np.exp(1j * np.arange(16) * math.tau / 16)).ravel()]
)
_SPACING = 0.04  # m between the places that are checked; thinner than any airframe
_LEAST_MARGIN, _LONGEST_STEP = 0.02, 0.25  # m and s, of a live flight


class Site:
    """In the lab's coordinates, with the floor at 0.

    Attributes:
        room: Its lowest and highest corner.
        margin: Metres by which a drone may be off its course.
        is_flat: Whether there is nothing that a drone could fly over.
        scenery: The obstacles, the walls and the ceiling.
    """

    def __init__(self, room: Floats, obstacles: Sequence[Shape], margin: float) -> None:
        fence = walls(*room.tolist())
        self.room, self.margin = room, margin
        self.is_flat = all(each.high[2] + each.ball >= room[1, 2] for each in obstacles)
        self.scenery = arrange([*obstacles, *fence[:4], fence[5]])
        self._apart = 1 + 2 * margin / DOWNWASH.min()  # in downwash ellipsoids

    def clear_below(self, places: Floats) -> list[int]:
        """The drones that can go straight down, or come straight up, whatever the others do."""
        columns = places[:, None] * _shares(places[:, 2].max(), [1, 1, 0])
        apart = np.linalg.norm((places[:, None] - places)[..., :2] / DOWNWASH[:2], axis=-1)
        np.fill_diagonal(apart, np.inf)
        clear = clearances(self.scenery, columns)[0].min(axis=1) >= self.margin
        return list(np.flatnonzero(clear & (apart.min(axis=1) >= self._apart)).tolist())

    def ground_below(self, place: Floats) -> float:
        """The height of the first thing straight under a place."""
        column = place * _shares(place[2], [1, 1, 0])
        inside = clearances(self.scenery, column)[0] + RADIUS <= 1e-9
        return float(column[inside, 2].max(initial=0))

    def next_down(self, places: Floats, waiting: Collection[int]) -> dict[int, Floats]:
        """Which of the waiting drones can land now, each with the level move that it needs first.

        The others stay at `places`. The answer is empty if there is no clear way for any.
        """
        if together := set(self.clear_below(places)) & set(waiting):
            return {drone: np.zeros(3) for drone in sorted(together)}
        moves = np.column_stack([_SIDESTEPS.real, _SIDESTEPS.imag, np.zeros(len(_SIDESTEPS))])
        for drone in sorted(waiting, key=lambda drone: places[drone, 2]):
            here, others = places[drone], np.delete(places, drone, axis=0)
            slides = here + moves[:, None] * (1 - _shares(abs(_SIDESTEPS).max(), [0, 0, 1]))
            falls = (here + moves)[:, None] * _shares(here[2], [1, 1, 0])
            # It may already be nearer to something than it should be, and need only not close in.
            spare = np.minimum(self._spare(here[None], others)[0], 0)
            clear = (self._spare(np.hstack([slides, falls]), others) >= spare).all(axis=(1, 2))
            clear &= (self._spare(falls[:, -1], others) >= 0).all(axis=1)
            if clear.any():
                return {drone: moves[clear.argmax()]}
        return {}

    def _spare(self, places: Floats, others: Floats) -> Floats:
        """For each place, how much more room it has than it needs: from solids, and from others."""
        apart = np.full(places.shape[:-1], np.inf)
        for other in others:
            apart = np.minimum(apart, np.linalg.norm((places - other) / DOWNWASH, axis=-1))
        gaps = clearances(self.scenery, places)[0]
        return np.stack([gaps - self.margin, apart - self._apart], axis=-1)


def live_site(mission: Mission, start: Floats, guarded: bool = False) -> tuple[Site, Floats]:
    """A mission's own room, and what to add to a state to put its floor at 0.

    The margin is half of the room that the scenario leaves each drone. The other half is for
    stopping in. If the flight is `guarded` by gatekeeper, that room includes the tracking bounds.
    Raises if Crazyflies cannot fly the mission as it is.
    """
    refuse_traffic(mission)
    scenario, (radius, *_, speed) = mission.scenario, mission.world.vehicle
    separation = np.divide(mission.world.spacing.radius, [1, 1, mission.world.spacing.stretch])
    declared = min(scenario.tracking_bounds()[:3]) if guarded else 0.0
    spare = min(scenario.keep_clear - RADIUS, *((separation - DOWNWASH) / 2))
    margin = (spare + declared * (spare > -1e-9)) / 2  # the bounds are no room for the airframe
    clear, (wide, _, tall) = RADIUS + 2 * _LEAST_MARGIN, DOWNWASH + 4 * _LEAST_MARGIN
    needs = {
        f"at most {MAX_SPEED} m/s": speed <= MAX_SPEED,
        f"turns of at most {MAX_ACCELERATION} m/s²": speed**2 / radius <= MAX_ACCELERATION,
        "walls, from the key bounds": scenario.bounds is not None,
        "a fixed team": not scenario.changes,
        "no simulated wind or noise": not mission.disturbed,
        f"at most {MAX_DRONES} drones": mission.followers < MAX_DRONES,
        f"at most {MAX_SECONDS} s": mission.steps * mission.dt <= MAX_SECONDS,
        f"steps of at most {_LONGEST_STEP} s": mission.dt <= _LONGEST_STEP,
        f"a keep_clear of {clear:g}, a separation of {wide:g} and a separation_vertical of "
        f"{tall:g} m, or more, or the airframe's own with gatekeeper and tracking bounds": margin
        >= _LEAST_MARGIN - 1e-9,
    }
    if unmet := [need for need, is_met in needs.items() if not is_met]:
        raise InputError(f"a live flight needs {unmet[0]}")
    room = np.array(scenario.bounds, float)
    shift = np.array([0, 0, -room[0, 2], 0])
    obstacles = [each.shape().moved(1.0, shift[:3].tolist()) for each in scenario.obstacles]
    site = Site(room + shift[:3], obstacles, margin)
    places = (np.vstack([mission.leader.states(np.zeros(1)), start]) + shift)[:, :3]
    if blocked := set(range(len(places))) - set(site.clear_below(places)):
        name = drone_names(len(places))[min(blocked)]
        raise InputError(f"{name} cannot take off: something is under or over its start")
    return site, shift


def _shares(metres: float, last: list[int]) -> Floats:
    """Rows from (1, 1, 1) to `last`, close enough for a move of so many metres."""
    return np.linspace(np.ones(3), last, math.ceil(min(abs(metres), 100) / _SPACING) + 2)
