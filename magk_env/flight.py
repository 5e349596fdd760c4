"""The record of a flight, and its file."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from magk_env.errors import InputError
from magk_env.files.flight import FlightFile, Intervention
from magk_env.files.storage import PathLike, write_text
from magk_env.geometry.motion import Control
from magk_env.geometry.vehicle import write_action
from magk_env.jit import Floats
from magk_env.mission import Mission, agent_name
from magk_env.sim.measures import Figures, Laid, lay_flight, measure
from magk_env.sim.violations import contacts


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
    """

    mission: Mission
    states: Floats
    controls: Floats
    interventions: tuple[Intervention, ...] = ()
    wind: Floats | None = None
    intervention_sizes: Floats | None = None
    commitments: Mapping[int, Floats] = field(default_factory=dict)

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

    def laid(self) -> Laid:
        wind = np.zeros(self.controls.shape) if self.wind is None else self.wind
        return lay_flight(self.mission.world, self.states, self.controls, wind)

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
        if self.commitments:
            digits = 4 - math.floor(math.log10(self.mission.world.vehicle.turn_radius))
            table["commitments"] = [
                (step, _with_nulls(each.round(digits))) for step, each in self.commitments.items()
            ]
        if self.wind is not None:
            table |= {"format": 2, "wind": self.wind.tolist()}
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
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return cls(mission, states, controls, tuple(file.interventions), wind, sizes, held)


def _with_nulls(values: Floats) -> Any:
    return np.where(np.isnan(values), np.array(None), values).tolist()
