"""The record of a flight, and its file."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from magk_env.errors import InputError
from magk_env.files.flight import FlightFile, Intervention
from magk_env.files.storage import PathLike, write_text
from magk_env.files.traffic import SHORTEST_LEG
from magk_env.geometry.motion import Control
from magk_env.geometry.polylines import places_along
from magk_env.geometry.traffic import arrange_traffic
from magk_env.geometry.vehicle import write_action
from magk_env.jit import Floats
from magk_env.mission import Mission, agent_name
from magk_env.sim.measures import Figures, Laid, lay_flight, measure
from magk_env.sim.violations import contacts
from magk_env.sim.world import World


@dataclass(frozen=True)
class Violation:
    """A follower inside an obstacle, beyond a wall, or too near another aircraft or traffic.

    Attributes:
        time: Seconds from the start at which it began.
        until: The end of the last step in which it went on.
        culprit: Such as "obstacle 7 (cylinder)", "the leader", "follower_0" or "traffic 2".
    """

    time: float
    until: float
    follower: int
    culprit: str

    def __str__(self) -> str:
        return f"{agent_name(self.follower)} hit {self.culprit} at {self.time:.1f} s"


def in_words(violations: Sequence[Violation], most: int = 3) -> str:
    more = [f"and {len(violations) - most:,} more"] * (len(violations) > most)
    return "; ".join([*map(str, violations[:most]), *more])


@dataclass(frozen=True, eq=False)
class Flight:
    """What the followers flew.

    Attributes:
        states: (steps + 1, followers, 4): the true x, y, z, heading.
        controls: (steps, followers, 3): turn rate, climb, speed. SI units and radians.
            Both are NaN for a follower that is not in the air.
        wind: (steps, followers, 3): m/s, constant over a step. None if the scenario has none.
        interventions: Each has the `step`, `follower` and `reason` of an action that was changed.
        intervention_sizes: For each intervention, the distance between the action given and the
            action flown. NaN if the former was not finite, and None in a file that has none.
        commitments: By step, if gatekeeper recorded them: (followers, 31, 5), points along what
            each then held, as time, x, y, z and the tube's horizontal radius. The join is from
            point 8 to 26.
        strays: (steps + 1, tracks, 3): each track's true offset from its planned place, in metres,
            straight between steps. None if no track strays.
        reported: (steps + 1, tracks): whether it was reported then. None means always.
        overruled: (interventions, 3): the action that was asked for at each, clipped.
    """

    mission: Mission
    states: Floats
    controls: Floats
    interventions: tuple[Intervention, ...] = ()
    wind: Floats | None = None
    intervention_sizes: Floats | None = None
    commitments: Mapping[int, Floats] = field(default_factory=dict)
    strays: Floats | None = None
    reported: NDArray[np.bool_] | None = None
    overruled: Floats | None = None

    @property
    def times(self) -> Floats:
        """Seconds at each of `states`."""
        return np.arange(len(self.states)) * self.mission.dt

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        """In order of time, judged in continuous time. A pair of followers is listed once."""
        world, scenario = self.mission.world, self.mission.scenario
        names = [*map(scenario.solid_name, range(len(world.solids))), "the leader"]
        names += map(agent_name, range(self.mission.followers))
        names += map(scenario.track_name, range(len(scenario.traffic)))
        return tuple(
            Violation(time, until, follower, names[other])
            for time, until, follower, other in contacts(self.laid())
        )

    def slots(self) -> Floats:
        """Where the followers were meant to be, shaped like `states`."""
        return np.array([self.mission.slots(step) for step in range(len(self.states))])

    def actions(self) -> Floats:
        """(steps, followers, 3): the actions that give these controls, or come nearest."""
        actions, vehicle = np.empty(self.controls.shape), self.mission.world.vehicle
        for action, control in zip(
            actions.reshape(-1, 3), np.nan_to_num(self.controls).reshape(-1, 3), strict=True
        ):
            write_action(action, vehicle, Control(*control))
        return actions

    def requested(self) -> Floats:
        """Likewise, those that the policy asked for. NaN if not finite, or not recorded."""
        actions = self.actions()
        steps, followers = np.reshape([each[:2] for each in self.interventions], (-1, 2)).T.astype(
            int
        )
        actions[steps, followers] = np.nan if self.overruled is None else self.overruled
        return actions

    def laid(self) -> Laid:
        wind = np.zeros(self.controls.shape) if self.wind is None else self.wind
        return lay_flight(self.true_world, self.states, self.controls, wind)

    def true_points(self, track: int) -> Floats:
        """Rows of (time, x, y, z) between which a track really moved straight."""
        points = np.array(self.mission.scenario.traffic[track].points, float)
        if self.strays is None or not self.strays[:, track].any():
            return points
        knots, times = points[:, 0], self.times
        later = knots.searchsorted(times).clip(1, len(knots) - 1)
        is_new = np.minimum(times - knots[later - 1], knots[later] - times) >= SHORTEST_LEG
        knots = np.sort(np.concatenate([knots, times[is_new]]))
        offsets = places_along(np.column_stack([times, self.strays[:, track]]), knots)
        return np.column_stack([knots, places_along(points, knots) + offsets])

    @cached_property
    def true_world(self) -> World:
        """The mission's, with each track as it really flew."""
        world, scenario = self.mission.world, self.mission.scenario
        if not self.mission.straying:
            return world
        if self.strays is None:
            raise InputError("a flight among traffic that strays needs its `strays`")
        points = [*map(self.true_points, range(len(scenario.traffic)))]
        spacings = [*map(scenario.track_spacing, scenario.traffic)]
        return world._replace(traffic=arrange_traffic(points, spacings, world.vehicle.speed_max))

    def figures(self) -> Figures:
        """Safety and error, judged in continuous time.

        They are `safe`, `formation_error` and `clearance` in metres, `separation` as a multiple of
        the required one, `intervention_rate`, `effort` and `roughness`.
        """
        vehicle, changed = self.mission.world.vehicle, len(self.interventions)
        figures = measure(self.laid(), vehicle, self.states, self.controls, self.slots(), changed)
        return figures._replace(clearance=figures.clearance + self.mission.scenario.keep_clear)

    def save(self, path: PathLike) -> None:
        """Write it as JSON."""
        table = {
            "format": 1,
            "dt": self.mission.dt,
            "fixed_speed": self.mission.fixed_speed,
            "scenario": self.mission.scenario.to_dict(),
            "states": _with_nulls(self.states),
            "controls": _with_nulls(self.controls),
            "interventions": self.interventions,
        }
        if self.interventions and self.intervention_sizes is not None:
            table["intervention_sizes"] = _with_nulls(self.intervention_sizes)
        if self.interventions and self.overruled is not None:
            table["overruled"] = _with_nulls(self.overruled)
        if self.commitments:
            digits = 4 - math.floor(math.log10(self.mission.world.vehicle.turn_radius))
            table["commitments"] = [
                (step, _with_nulls(each.round(digits))) for step, each in self.commitments.items()
            ]
        if self.wind is not None:
            table |= {"format": 2, "wind": self.wind.tolist()}
        if self.strays is not None:
            table |= {"format": 3, "strays": self.strays.tolist()}
            if self.reported is not None:
                table["reported"] = self.reported.astype(int).tolist()
        write_text(path, json.dumps(table, separators=(",", ":"), allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a flight file of any format."""
        file = FlightFile.load(path)
        if file.scenario.leader.segments is None:
            raise InputError(f"{path}: scenario.leader.segments is missing")
        mission = Mission(file.scenario, file.dt, file.fixed_speed)
        vehicle = mission.world.vehicle
        try:
            states, controls = file.motion(vehicle)
            sizes, wind, held = file.sizes(), file.winds(vehicle), file.sketches()
            later = *file.offsets(), file.asked()
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return cls(mission, states, controls, tuple(file.interventions), wind, sizes, held, *later)


def _with_nulls(values: Floats) -> Any:
    return np.where(np.isnan(values), np.array(None), values).tolist()
