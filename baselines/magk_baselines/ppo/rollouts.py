"""The teams that fly one suite in a training run, as one row a follower.

It reaches the environment through public names alone, as your own trainer would.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from magk_baselines.ppo.settings import TrainSettings
from magk_env import EndlessSuite, Suite, Toolkit, Transition
from magk_env.jit import Floats
from magk_safety import Filter, SafetyFilter

_TYPICAL = 8  # worlds that stand for an endless suite, for its lengths and its observations


class Code(NamedTuple):
    """What the settings name, once it is loaded."""

    reward: Callable[[Transition], ArrayLike] | None = None
    filter: Callable[..., Filter] | None = None
    make_vec: Callable[..., gymnasium.vector.VectorEnv[Any, Any, Any]] = gymnasium.make_vec


class StepSums(NamedTuple):
    """Sums for each follower, over the steps for which an action was held."""

    reward: Floats
    penalised: Floats  # violations, or in gatekeeper's regime interventions
    error: Floats  # m, with that of the last step standing for all
    steps: Floats


class Collector:
    """It counts its episodes, and those with a crash."""

    def __init__(
        self,
        settings: TrainSettings,
        suite: Suite | EndlessSuite,
        teams: int,
        code: Code,
    ) -> None:
        self._teams, self._guarded = teams, settings.regime == "gatekeeper"
        # Behind a filter with no guarantee, crashing must not be the cheaper choice.
        self._fine = settings.collision_penalty * self._guarded
        self._envs = code.make_vec(
            "magk_env:Formation-v0",
            teams,
            suite=suite,
            reward=code.reward,
            filter=code.filter or (SafetyFilter if self._guarded else None),
            observation_version=settings.observation_version,
            action_repeat=settings.hold,
            autoreset_mode="Disabled",
        )
        self._suite = suite.first(_TYPICAL) if isinstance(suite, EndlessSuite) else suite
        self._team, self._hold = suite.mission(0).followers, settings.hold
        self._sharing = settings.team_reward
        self._version = settings.observation_version or 0
        self.followers = teams * self._team
        self.episodes = self.crashes = 0

    def begin(self, random: np.random.Generator) -> None:
        teams, suite = self._teams, self._suite
        self.observations: Floats = self._envs.reset(seed=int(random.integers(2**32)))[0]
        self.episodes += teams
        self._crashed = np.zeros(teams, bool)
        # First episodes are cut short at random, so that the teams spread out over the mission.
        shortest = min(suite.mission(index).steps for index in range(len(suite)))
        self._left = random.integers(1, shortest + 1, teams)

    def fly(self, actions: Floats) -> StepSums:
        self.observations, _, _, truncated, infos = self._envs.step(
            actions.reshape(self._teams, -1, 3)
        )
        self._left = np.where(truncated, 0, self._left - self._hold)
        crashing = (infos["cost"] > 0) & ~self._crashed
        self._crashed |= crashing
        self.crashes += int(crashing.sum())
        penalised = infos["interventions" if self._guarded else "follower_cost"]
        steps, reward = (
            infos["steps"],
            infos["follower_reward"] - self._fine * infos["follower_cost"],
        )
        reward, penalised = (
            each + self._sharing * (each.mean(axis=1, keepdims=True) - each)
            for each in (reward, penalised)
        )
        sums = reward, penalised, infos["formation_error"][:, None] * steps, steps
        return StepSums(*(each.ravel().astype(float) for each in sums))

    def restart(self) -> tuple[NDArray[np.bool_], Floats]:
        """Begin again where an episode is over. Returns for whom, and what those teams see."""
        ended = self._left <= 0
        if ended.any():
            self.observations = self._envs.reset(options={"reset_mask": ended})[0]
        self._crashed[ended], self._left[ended] = False, np.iinfo(int).max
        self.episodes += int(ended.sum())
        return np.repeat(ended, self._team), self.observations[ended]

    def typical_observations(self, random: np.random.Generator) -> Floats:
        """Seen from poses scattered about the slots. Nothing is flown."""
        rows = []
        for index in random.integers(len(self._suite), size=4 * self._teams).tolist():
            mission = self._suite.mission(index, observation_version=self._version)
            step, radius = int(random.integers(mission.steps)), Toolkit(mission).turn_radius
            spread = 0.3 * np.array([radius, radius, radius / 3, 1])
            states = random.normal(mission.slots(step), spread)
            rows.append(mission.snapshot(step, states).observations)
        return np.concatenate(rows)
