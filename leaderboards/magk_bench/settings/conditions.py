"""The conditions of a flight, and the worlds and environments that they give."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal

from cyclopts import Parameter
from pydantic import Field, ValidationInfo, field_validator

from magk_env.envs.parallel import FormationEnv
from magk_env.errors import InputError
from magk_env.files.numbers import LARGEST
from magk_env.files.scenario import Scenario
from magk_env.files.storage import Table
from magk_env.mission import Mission
from magk_env.sim.weather import MAX_WIND
from magk_env.tracking.tube import Disturbance
from magk_env.worlds.winds import with_wind

Bound = Annotated[float, Field(ge=0, le=LARGEST)]


class Conditions(Table):
    """None means the default."""

    dt: float | None = Field(default=None, gt=0)
    """Seconds a step. [default: turn radius / (20 × top speed)]"""
    fixed_speed: bool = False
    """Hold the followers at top speed."""
    wind: Annotated[tuple[Bound, Bound] | None, Parameter(metavar="HORIZONTAL VERTICAL")] = None
    """Bounds on the wind in m/s, in place of each world's. The leader is planned again, slower."""
    noise: Annotated[tuple[Bound, Bound] | None, Parameter(metavar="METRES DEGREES")] = None
    """Bounds on the error in position and heading."""
    weather: Literal["gusts", "steady", "adversary", "calm"] | None = None
    """What blows within those bounds. [default: gusts]"""
    wind_scale: float | None = Field(default=None, ge=0, le=MAX_WIND)
    """Multiplies the wind; above 1 it breaks its bounds. [default: 1]"""
    intruders: Literal["mixed", "wander", "chase"] | None = None
    """How tracks that stray move. [default: mixed, in which each does one of the two]"""
    report_loss: float | None = Field(default=None, ge=0, le=1)
    """The share of their reports that never come. [default: 0]"""
    observation_version: int | None = Field(default=None, ge=0, le=2)
    """1 shows the policy its drift and the bounds too; 2 also traffic and rays. [default: 0]"""

    @field_validator("weather", "wind_scale", "intruders", "report_loss", "observation_version")
    @classmethod
    def _unless_default(cls, value: object, info: ValidationInfo) -> object:
        defaults = {"weather": "gusts", "wind_scale": 1, "intruders": "mixed"}
        return None if value == defaults.get(str(info.field_name), 0) else value

    def bounds_for(self, scenario: Scenario) -> Disturbance:
        """Those that the options give, and otherwise the scenario's own."""
        own = scenario.disturbance()
        noise = (self.noise[0], math.radians(self.noise[1])) if self.noise else own[2:]
        return Disturbance(*(self.wind or own[:2]), *noise)

    def worlds(self, scenarios: Iterable[Scenario]) -> list[Scenario]:
        """As they are to be flown, with their leaders planned. A faulty one raises."""
        worlds = []
        for world in scenarios:
            if self.wind or self.noise:
                *wind, position, heading = self.bounds_for(world)
                noise = {"position": position, "heading_deg": round(math.degrees(heading), 12)}
                world = with_wind(world, *wind, **noise, dt=self.dt)
            mission = Mission(world, self.dt, self.fixed_speed)
            mission.start()
            worlds.append(mission.scenario)
        if (self.weather or self.wind_scale is not None) and not any(each.wind for each in worlds):
            raise InputError("--weather and --wind-scale need a world with wind: add --wind")
        strays = any(track.stray for world in worlds for track in world.traffic)
        if (self.intruders or self.report_loss) and not strays:
            raise InputError("--intruders and --report-loss need a track that has the key stray")
        return worlds

    def environment(self, scenario: Scenario, action_repeat: int | None = None) -> FormationEnv:
        windy = scenario.wind is not None
        return FormationEnv(
            scenario,
            dt=self.dt,
            fixed_speed=self.fixed_speed,
            weather=self.weather if windy and self.weather else "gusts",
            wind_scale=self.wind_scale if windy and self.wind_scale is not None else 1.0,
            intruders=self.intruders or "mixed",
            report_loss=self.report_loss or 0.0,
            observation_version=self.observation_version or 0,
            action_repeat=action_repeat,
        )
