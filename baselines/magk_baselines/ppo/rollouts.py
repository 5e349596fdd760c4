"""The teams that fly one suite in a training run, as one row a follower."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from magk_baselines.ppo.settings import TrainSettings
from magk_env.envs.batch import Batch
from magk_env.envs.reward import Reward
from magk_env.jit import Floats
from magk_env.sim.observation import SIZE
from magk_env.worlds.suites import Suite
from magk_safety.filters.batch import SafeBatch


class StepSums(NamedTuple):
    """Sums for each follower, over the steps for which an action was held."""

    reward: Floats
    penalised: Floats  # violations, or behind gatekeeper interventions
    error: Floats  # m
    steps: Floats


class Collector:
    """It counts its episodes, and those with a crash."""

    def __init__(
        self, settings: TrainSettings, suite: Suite, teams: int, reward: Reward | None
    ) -> None:
        self._hold, guarded = settings.hold, settings.regime == "gatekeeper"
        self._batch = (SafeBatch if guarded else Batch)(teams, suite=suite, reward=reward)
        self._penalised = "intervened" if guarded else "cost"
        self.followers = teams * self._batch.shape[1]
        self.episodes = self.crashes = 0

    @property
    def observations(self) -> Floats:
        return self._batch.observations.reshape(-1, SIZE)

    def begin(self, random: np.random.Generator) -> None:
        batch, teams = self._batch, self._batch.shape[0]
        batch.reset(int(random.integers(2**32)))
        self.episodes += teams
        self._crashed = np.zeros(teams, bool)
        # First episodes are cut short at random, so that the teams spread out over the mission.
        self._cuts = random.integers(1, min(each.steps for each in batch.missions) + 1, teams)

    def fly(self, actions: Floats) -> StepSums:
        batch = self._batch
        sums = StepSums(*np.zeros((len(StepSums._fields), *batch.shape)))
        for _ in range(self._hold):
            flying = ~batch.finished[:, None]
            batch.step(actions.reshape(*batch.shape, 3))
            infos = batch.infos()
            sums.reward[:] += batch.teams.outcomes["reward"]
            sums.penalised[:] += infos[self._penalised]
            sums.error[:] += infos["formation_error"] * flying
            sums.steps[:] += flying
            if infos["cost"].any():
                crashing = infos["cost"].any(axis=1) & ~self._crashed
                self._crashed |= crashing
                self.crashes += int(crashing.sum())
        return StepSums(*(each.ravel() for each in sums))

    def restart(self) -> NDArray[np.bool_]:
        """Begin again where an episode is over. Returns for which followers."""
        batch = self._batch
        ended = batch.finished | (batch.teams.progress["step"] >= self._cuts)
        if ended.any():
            batch.restart(np.flatnonzero(ended))
        self._crashed[ended], self._cuts[ended] = False, np.iinfo(int).max
        self.episodes += int(ended.sum())
        return np.repeat(ended, batch.shape[1])

    def typical_observations(self, random: np.random.Generator) -> Floats:
        """Seen from poses scattered about the slots. Nothing is flown."""
        rows, missions = [], self._batch.missions
        for index in random.integers(len(missions), size=4 * self._batch.shape[0]):
            mission = missions[index]
            step, radius = int(random.integers(mission.steps)), mission.world.vehicle.turn_radius
            spread = 0.3 * np.array([radius, radius, radius / 3, 1])
            states = random.normal(mission.slots(step), spread)
            rows.append(mission.snapshot(step, states).observations)
        return np.concatenate(rows)
