"""What a trainer may change between episodes, for each team: its worlds and its wind's scale."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from magk_env.envs.draws import EndlessDraws, FixedDraws
from magk_env.envs.pool import Pool
from magk_env.envs.weather import checked_scale
from magk_env.errors import InputError

SETTINGS = "wind_scale", "worlds"


class Curriculum:
    """A change holds from the team's next episode on."""

    def __init__(self, pool: Pool, wind_scale: float) -> None:
        self._pool = pool
        self.draws = EndlessDraws(pool, pool.endless) if pool.endless else FixedDraws(pool)
        self._usual = {"wind_scale": checked_scale(pool, wind_scale), "worlds": None}
        self._changed: dict[tuple[str, int], Any] = {}

    def get(self, name: str, team: int) -> Any:
        return self._changed.get((name, team), self._usual[name])

    def set(self, name: str, values: Mapping[int, Any]) -> None:
        """Give these teams these values: all of them, or if one is refused, none."""
        if name not in SETTINGS:
            raise InputError(
                f"only {' and '.join(SETTINGS)} can be changed; for another {name!r:.40}, "
                "make a new environment"
            )
        distinct = {id(value): value for value in values.values()}
        checked = {key: self._checked(name, value) for key, value in distinct.items()}
        self._changed |= {(name, team): checked[id(value)] for team, value in values.items()}

    def draw(self, team: int, random: np.random.Generator, options: object = None) -> int:
        """The number of a team's next world: `options["world"]`, or else one of its `worlds`."""
        chosen = options.get("world") if isinstance(options, Mapping) else None
        return self.draws.draw(team, self.get("worlds", team), random, chosen)

    def _checked(self, name: str, value: Any) -> Any:
        return self.draws.checked(value) if name == "worlds" else checked_scale(self._pool, value)


class Adjustable:
    """Gives an environment of one team, or a wrapper around one, the settings as attributes."""

    curriculum: Curriculum

    @property
    def wind_scale(self) -> float:
        """Multiplies the wind of each episode that begins from now on."""
        return float(self.curriculum.get("wind_scale", 0))

    @wind_scale.setter
    def wind_scale(self, scale: float) -> None:
        self.curriculum.set("wind_scale", {0: scale})

    @property
    def worlds(self) -> Any:
        """The indices or names from which each later reset draws; None for the whole suite.

        In place of an endless suite, it may also be another.
        """
        return self.curriculum.get("worlds", 0)

    @worlds.setter
    def worlds(self, worlds: Any) -> None:
        self.curriculum.set("worlds", {0: worlds})
