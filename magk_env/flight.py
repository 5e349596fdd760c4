"""The record of a flight, and its file."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from magk_env.compiled import Floats
from magk_env.errors import InputError
from magk_env.files.scenario import Scenario
from magk_env.files.storage import Document, PathLike, write_text
from magk_env.geometry.motion import Control
from magk_env.geometry.vehicle import Vehicle, turn_limit, write_action
from magk_env.mission import Mission, agent_name
from magk_env.sim.measures import Figures, Laid, lay_flight, measure
from magk_env.sim.sky import MAX_WIND
from magk_env.sim.violations import contacts

MAX_MEGABYTES = 400
# A commitment is sketched by points: so many pieces of its nominal, its join and the leader's path.
PIECES = 8, 18, 4
SKETCH = 1 + sum(PIECES), 5

Speed = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Value = Speed | None
_Point = tuple[Value, Value, Value, Value, Value]


class Intervention(NamedTuple):
    """A step at which a filter changed a follower's action."""

    step: int
    follower: int
    reason: str


@dataclass(frozen=True)
class Violation:
    """A follower inside an obstacle, beyond a wall or too near another aircraft.

    Attributes:
        time: Seconds from the start at which it began.
        until: The end of the last step in which it went on.
        culprit: Such as "obstacle 7 (cylinder)", "the leader" or "follower_0".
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


class _FlightFile(Document):
    model_config = ConfigDict(extra="ignore")
    kind: ClassVar[str] = "flight"
    megabytes: ClassVar[int] = MAX_MEGABYTES

    format: Literal[1, 2]  # 2 has wind
    dt: float = Field(gt=0)
    fixed_speed: bool = False
    scenario: Scenario
    states: list[list[tuple[Value, Value, Value, Value]]]
    controls: list[list[tuple[Value, Value, Value]]]
    wind: list[list[tuple[Speed, Speed, Speed]]] | None = None
    interventions: list[Intervention] = Field(default_factory=list)
    intervention_sizes: list[Annotated[float, Field(strict=True, ge=0, le=4)] | None] | None = None
    commitments: list[tuple[int, list[list[_Point]]]] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _refuse_other_kinds(cls, table: Any) -> Any:
        for key, kind in {"episodes": "result", "leader": "scenario"}.items():
            if isinstance(table, dict) and key in table and "states" not in table:
                raise ValueError(f"it is a {kind}, not a flight")
        return table

    @property
    def shape(self) -> tuple[int, int]:
        """Steps and followers."""
        return len(self.controls), len(self.scenario.offsets)

    def motion(self, vehicle: Vehicle) -> tuple[Floats, Floats]:
        """The states and the controls."""
        steps, followers = self.shape
        if len(self.states) != steps + 1:
            raise InputError(f"{steps} controls need {steps + 1} states, not {len(self.states)}")
        rows = {*map(len, self.states), *map(len, self.controls), *map(len, self.wind or ())}
        if rows != {followers}:
            raise InputError(f"each step needs a row for each of the {followers} followers")
        controls = np.array(self.controls, float).reshape(steps, followers, 3)
        states, flying = np.array(self.states, float), ~np.isnan(controls).all(axis=2)
        take_offs = (np.diff(flying.astype(int), axis=0, prepend=0) > 0).sum(axis=0)
        if np.isnan(np.dstack([states[:-1], controls])[flying]).any() or (take_offs > 1).any():
            raise InputError("a follower has a null while it is in the air")
        if (np.abs(controls) > [2 * turn_limit(vehicle), np.pi, 2 * vehicle.speed_max]).any():
            raise InputError("a control is far past the vehicle's limits")
        return states, controls

    def sizes(self) -> Floats | None:
        """Those of the interventions."""
        steps, followers = self.shape
        if not all(0 <= i.step < steps and 0 <= i.follower < followers for i in self.interventions):
            raise InputError("an intervention names a step or follower that is not flown")
        if self.intervention_sizes is None:
            return None
        if len(self.intervention_sizes) != len(self.interventions):
            raise InputError("intervention_sizes needs one number for each intervention")
        return np.array(self.intervention_sizes, float)

    def winds(self, vehicle: Vehicle) -> Floats | None:
        (steps, followers), is_windy, rows = self.shape, self.format == 2, self.wind or ()
        if is_windy != bool(self.scenario.wind) or len(rows) != steps * is_windy:
            raise InputError("a flight in wind, and no other, has format 2 and a wind a step")
        winds = np.array(rows, float).reshape(-1, followers, 3)
        if (np.abs(winds) > MAX_WIND * vehicle.speed_max).any():
            raise InputError(f"a wind is past the limit of {MAX_WIND} times top speed")
        return winds if is_windy else None

    def sketches(self) -> dict[int, Floats]:
        """The commitments, by step."""
        (steps, followers), points = self.shape, SKETCH[0]
        for step, team in self.commitments:
            if not 0 <= step < steps or [*map(len, team)] != [points] * followers:
                raise InputError(f"commitments need a step flown, and {points} points a follower")
        return {step: np.array(team, float) for step, team in self.commitments}


@dataclass(frozen=True, eq=False)
class Flight:
    """What the followers flew.

    Attributes:
        states: (steps + 1, followers, 4): the true x, y, z, heading.
        controls: (steps, followers, 3): turn rate, climb, speed. SI units and radians.
            Both are NaN for a follower that is not in the air.
        wind: (steps, followers, 3): m/s, constant over a step. None if the scenario has none.
        intervention_sizes: For each intervention, the distance between the action given and the
            action flown. NaN if the former was not finite, and None in a file that has none.
        commitments: By step, if gatekeeper recorded them: (followers, 31, 5), points along what
            each then held, as time, x, y, z and the tube's radius. The join is from 8 to 26.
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
        """Safety and error, judged in continuous time."""
        vehicle, changed = self.mission.world.vehicle, len(self.interventions)
        figures = measure(self.laid(), vehicle, self.states, self.controls, self.slots(), changed)
        return figures._replace(clearance=figures.clearance + self.mission.scenario.keep_clear)

    def save(self, path: PathLike) -> None:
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
        file = _FlightFile.load(path)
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
