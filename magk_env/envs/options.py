"""The arguments that every form of the environment takes. `FormationEnv` describes them."""

from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Self

from magk_env.envs.intruders import IntrudersLike
from magk_env.envs.pool import Pool, SuiteLike
from magk_env.envs.reward import Reward
from magk_env.envs.weather import WeatherLike
from magk_env.errors import InputError, checked_flag
from magk_env.filters.protocol import MakeFilter
from magk_env.sim.intruders import BEHAVIOURS
from magk_env.worlds.suites import ScenarioLike

MAX_REPEAT = 10_000


@dataclass(frozen=True, kw_only=True)
class Options:
    scenario: ScenarioLike | None = None
    suite: SuiteLike | None = None
    dt: float | None = None
    fixed_speed: bool = False
    terminate_on_collision: bool = False
    render_mode: str | None = None
    weather: WeatherLike = "gusts"
    wind_scale: float = 1.0
    intruders: IntrudersLike = "mixed"
    report_loss: float = 0.0
    observation_version: int = 0
    reward: Reward | None = None
    action_repeat: int | None = None
    filter: MakeFilter | None = None

    def __post_init__(self) -> None:
        checked_flag("terminate_on_collision", self.terminate_on_collision)
        if not (self.reward is None or callable(self.reward)):
            raise InputError(f"a reward is a function of a Transition, not {self.reward!r:.40}")
        if not (
            callable(given := self.intruders) or (isinstance(given, str) and given in BEHAVIOURS)
        ):
            names = ", ".join(map(repr, BEHAVIOURS))
            raise InputError(f"intruders is {names} or a function, not {given!r:.40}")
        if not (isinstance(self.report_loss, Real) and 0 <= self.report_loss <= 1):
            raise InputError(f"report_loss is a share from 0 to 1, not {self.report_loss!r:.40}")
        count = self.action_repeat
        if not (count is None or (isinstance(count, Integral) and 1 <= count <= MAX_REPEAT)):
            raise InputError(
                f"action_repeat is a whole number from 1 to {MAX_REPEAT:,}, not {count!r:.40}"
            )

    @classmethod
    def of(cls, **given: Any) -> Self:
        names = [each.name for each in fields(cls)]
        if unknown := given.keys() - names:
            raise InputError(f"there is no argument {min(unknown)!r:.40}: give {', '.join(names)}")
        return cls(**given)

    def pool(self) -> Pool:
        return Pool(self.scenario, self.suite, self.dt, self.fixed_speed, self.observation_version)


@dataclass(frozen=True, kw_only=True)
class BatchOptions(Options):
    threads: int | None = None
    max_episode_steps: int | None = None  # -1 is no limit too, as in `gymnasium.make`

    def __post_init__(self) -> None:
        super().__post_init__()
        mode, threads, limit = self.render_mode, self.threads, self.max_episode_steps
        if mode not in (None, "rgb_array"):
            raise InputError(f"a batch's render_mode is 'rgb_array' or None, not {mode!r}")
        if not (limit is None or (isinstance(limit, Integral) and (limit > 0 or limit == -1))):
            raise InputError(f"max_episode_steps is a whole number from 1 up, not {limit!r}")
        if not (threads is None or (isinstance(threads, Integral) and threads >= 0)):
            raise InputError(
                f"threads is a whole number, or None for one a core, not {threads!r:.40}"
            )
