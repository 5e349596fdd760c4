"""An environment's choice of weather, which may be a user's function."""

from collections.abc import Callable
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from magk_env.envs.pool import Pool
from magk_env.errors import InputError
from magk_env.jit import Floats
from magk_env.mission import Mission
from magk_env.sim.weather import GIVEN, MAX_WIND, WEATHERS, WeatherState, begin, new_state

# From the time, the true states (followers, 4) and a seeded generator, to winds (followers, 3).
WindFunction: TypeAlias = Callable[[float, Floats, np.random.Generator], ArrayLike]
WeatherLike: TypeAlias = str | WindFunction

_NO_WIND = (
    "weather needs a scenario with bounds on its wind: add them with --wind, "
    "magk_env.with_wind or the key 'wind'"
)


def checked_scale(pool: Pool, scale: float) -> float:
    if not (isinstance(scale, Real) and not scale < 0 and scale <= MAX_WIND):
        raise InputError(f"wind_scale is a number from 0 to {MAX_WIND}, not {scale!r:.40}")
    if not pool.windy and scale != 1:
        raise InputError(_NO_WIND)
    return float(scale)


class Weather:
    """The weather of some teams. Its `state` is None if nothing in the pool needs one."""

    def __init__(self, pool: Pool, weather: WeatherLike, teams: int) -> None:
        if not (callable(weather) or (isinstance(weather, str) and weather in WEATHERS)):
            raise InputError(
                f"weather is {', '.join(map(repr, WEATHERS))} or a function, not {weather!r:.40}"
            )
        if not pool.windy and weather not in ("gusts", "calm"):
            raise InputError(_NO_WIND)
        self._function: WindFunction | None = weather if callable(weather) else None
        self._randoms: dict[int, np.random.Generator] = {}
        self.state: WeatherState | None = None
        if pool.disturbed or pool.observation_version:
            kind = GIVEN if callable(weather) else WEATHERS.index(weather)
            self.state = new_state(kind, (teams, pool.followers))

    def draw(self, mission: Mission, random: np.random.Generator) -> int:
        """An episode's key. A calm one draws nothing, so seeds keep their later worlds."""
        return int(random.integers(2**63)) if mission.disturbed else 0

    def begin(self, team: int, key: int, scale: float, states: Floats) -> None:
        if self.state:
            self.state.scales[team] = scale
            begin(self.state, team, key, states)
        if self._function:
            self._randoms[team] = np.random.default_rng(key)

    @property
    def is_given(self) -> bool:
        return self._function is not None

    def ask(self, team: int, mission: Mission, step: int, states: Floats) -> None:
        """Take the coming step's wind from the user's function. It may be past the bounds."""
        if self.state and self._function:
            winds: Floats = np.zeros((mission.followers, 3))
            if mission.scenario.wind:
                given = self._function(step * mission.dt, states.copy(), self._randoms[team])
                winds = self.state.scales[team] * mission.team_array(
                    given, 3, "the weather's winds"
                )
                winds[np.isnan(states[:, 0])] = 0
            if not (np.abs(winds) <= MAX_WIND * mission.world.vehicle.speed_max).all():
                raise InputError(
                    f"the weather's winds are not finite and within {MAX_WIND} top speeds"
                )
            self.state.winds[team] = winds
