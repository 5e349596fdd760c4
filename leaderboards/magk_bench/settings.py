"""The settings of a run, and the worlds and environments that they give."""

import math
from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from magk_bench.loading.imports import is_import_path
from magk_env.envs.parallel import FormationEnv
from magk_env.errors import InputError
from magk_env.files.numbers import Bound
from magk_env.files.scenario import Scenario
from magk_env.files.storage import Table
from magk_env.mission import Mission
from magk_env.sim.weather import MAX_WIND
from magk_env.tracking.tube import Disturbance
from magk_env.worlds.winds import with_wind
from magk_safety.filters.links.network import Links

FILTERS = "gatekeeper", "cbf-qp", "naive", "none"


class Settings(Table):
    """Everything but the world that decides a flight. None means the default."""

    policy: str
    filter: str = "gatekeeper"
    dt: float | None = Field(None, gt=0)
    fixed_speed: bool = False
    horizon: float | None = Field(None, ge=0)
    fallback: Literal["commitment", "nearest"] = "commitment"
    delay: float | None = Field(None, ge=0)
    loss: float | None = Field(None, ge=0, le=1)
    seed: int = Field(0, ge=0)
    wind: tuple[Bound, Bound] | None = None  # horizontal and vertical, in place of each world's
    noise: tuple[Bound, Bound] | None = None  # position, and heading in degrees
    weather: Literal["gusts", "steady", "adversary", "calm"] | None = None
    wind_scale: float | None = Field(None, ge=0, le=MAX_WIND)
    observation_version: Literal[0, 1, 2] | None = None
    # The path that `policy` is called with. A result lists its checkpoints, and never holds this.
    checkpoint: str | None = Field(None, exclude=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        chosen = self.model_dump(exclude_defaults=True).keys() & {
            "horizon",
            "fallback",
            "delay",
            "loss",
        }
        if chosen and self.filter not in ("gatekeeper", "naive"):
            raise ValueError(f"--{min(chosen)} does not apply to --filter {self.filter}")
        return self

    @field_validator("filter")
    @classmethod
    def _known(cls, name: str) -> str:
        if name.strip().lower() not in FILTERS and not is_import_path(name):
            raise ValueError(f"give {', '.join(FILTERS)}, module:name or file.py:name")
        return name if is_import_path(name) else name.strip().lower()

    @field_validator("weather", "wind_scale", "observation_version")
    @classmethod
    def _unless_default(cls, value: object, info: ValidationInfo) -> object:
        defaults = {"weather": "gusts", "wind_scale": 1, "observation_version": 0}
        return None if value == defaults[str(info.field_name)] else value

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
        return worlds

    def environment(self, scenario: Scenario) -> FormationEnv:
        windy = scenario.wind is not None
        return FormationEnv(
            scenario,
            dt=self.dt,
            fixed_speed=self.fixed_speed,
            weather=self.weather if windy and self.weather else "gusts",
            wind_scale=self.wind_scale if windy and self.wind_scale is not None else 1.0,
            observation_version=self.observation_version or 0,
        )

    def episode_seed(self, index: int) -> int:
        return int(np.random.SeedSequence([self.seed, index]).generate_state(1)[0])

    def links(self) -> Links | None:
        ideal = self.delay is None and self.loss is None and self.filter != "naive"
        return None if ideal else Links(self.delay or 0.0, self.loss or 0.0)

    def filter_keywords(self) -> dict[str, Any]:
        """What the filter's constructor is passed, after the mission: only what was given."""
        given = self.model_dump(include={"horizon", "fallback"}, exclude_defaults=True)
        return given | ({"links": links} if (links := self.links()) else {})

    def title(self, name: str | None = None) -> str:
        return (name or self.policy) + ("" if self.filter == "none" else f" + {self.filter}")

    def changed_options(self) -> list[str]:
        """The settings that are not the benchmark's own, as command-line options."""
        changed = self.model_dump(
            exclude_defaults=True, exclude={"policy", "filter", "observation_version"}
        )
        return [
            f"--{name.replace('_', '-')}" + ("" if value is True else f" {_plain(value)}")
            for name, value in changed.items()
        ]


def _plain(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_plain, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
