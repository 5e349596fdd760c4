"""The flight file. docs/reference/files.md describes its keys."""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from magk_env.errors import InputError
from magk_env.files.scenario import Scenario
from magk_env.files.storage import Document
from magk_env.geometry.vehicle import Vehicle, turn_limit
from magk_env.jit import Floats
from magk_env.sim.weather import MAX_WIND

MAX_MEGABYTES = 400
# A commitment is sketched by points: so many pieces of its nominal, its join and the leader's path.
PIECES = 8, 18, 4
SKETCH = 1 + sum(PIECES), 5

Speed = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Value = Speed | None
_Axis = Annotated[float, Field(strict=True, ge=-1, le=1)] | None
_Point = tuple[Value, Value, Value, Value, Value]


class Intervention(NamedTuple):
    """A step at which a filter changed a follower's action."""

    step: int
    follower: int
    reason: str


class FlightFile(Document):
    model_config = ConfigDict(extra="ignore")
    kind: ClassVar[str] = "flight"
    megabytes: ClassVar[int] = MAX_MEGABYTES

    format: Literal[1, 2, 3]  # 2 has wind, and 3 has strays and perhaps wind
    dt: float = Field(gt=0)
    fixed_speed: bool = False
    scenario: Scenario
    states: list[list[tuple[Value, Value, Value, Value]]]
    controls: list[list[tuple[Value, Value, Value]]]
    wind: list[list[tuple[Speed, Speed, Speed]]] | None = None
    strays: list[list[tuple[Speed, Speed, Speed]]] | None = None
    reported: list[list[bool]] | None = None
    interventions: list[Intervention] = Field(default_factory=list)
    intervention_sizes: list[Annotated[float, Field(strict=True, ge=0, le=4)] | None] | None = None
    overruled: list[tuple[_Axis, _Axis, _Axis]] | None = None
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

    def asked(self) -> Floats | None:
        """The action that each intervention overruled."""
        if self.overruled is None:
            return None
        if len(self.overruled) != len(self.interventions):
            raise InputError("overruled needs one action for each intervention")
        return np.array(self.overruled, float).reshape(-1, 3)

    def winds(self, vehicle: Vehicle) -> Floats | None:
        (steps, followers), is_windy, rows = self.shape, bool(self.scenario.wind), self.wind or ()
        if self.format not in (1 + is_windy, 3) or len(rows) != steps * is_windy:
            raise InputError("a flight in wind, and no other, has format 2 and a wind a step")
        winds = np.array(rows, float).reshape(-1, followers, 3)
        if (np.abs(winds) > MAX_WIND * vehicle.speed_max).any():
            raise InputError(f"a wind is past the limit of {MAX_WIND} times top speed")
        return winds if is_windy else None

    def offsets(self) -> tuple[Floats | None, Any]:
        """The strays, and whether each was reported."""
        is_needed = any(track.stray for track in self.scenario.traffic)
        if not is_needed == (self.format == 3) == (self.strays is not None):
            raise InputError("a flight among intruders, and no other, has format 3 and strays")
        shape = [len(self.scenario.traffic)] * len(self.states)
        for rows in self.strays, self.reported:
            if rows is not None and [*map(len, rows)] != shape:
                raise InputError("strays and reported need an entry for each state and each track")
        strays = None if self.strays is None else np.array(self.strays)
        return strays, None if self.reported is None else np.array(self.reported)

    def sketches(self) -> dict[int, Floats]:
        """The commitments, by step."""
        (steps, followers), points = self.shape, SKETCH[0]
        for step, team in self.commitments:
            if not 0 <= step < steps or [*map(len, team)] != [points] * followers:
                raise InputError(f"commitments need a step flown, and {points} points a follower")
        return {step: np.array(team, float) for step, team in self.commitments}
