"""PPO with one set of parameters for all followers.

The three regimes differ only in what is penalised and by how much: collisions by a fixed weight,
collisions by a Lagrange multiplier, or gatekeeper's interventions by a fixed weight.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from magk_baselines.ppo.model import Agent
from magk_baselines.ppo.settings import TrainSettings
from magk_env.compiled import Floats
from magk_env.envs.batch import Batch
from magk_env.sim.observation import SIZE
from magk_safety.batch import SafeBatch

# Taken off the reward and the penalised signal, so that the critic's values stay near 0.
_TYPICAL = torch.tensor([0.7, 0.0])


class Progress(NamedTuple):
    """One row of the learning curve. The means are over the last rollout, exploration included."""

    steps: int
    crashes: int  # episodes with a violation, in all of training so far
    episodes: int  # begun so far
    formation_error: float
    penalised: float  # the share of steps with a violation, or behind gatekeeper an intervention
    multiplier: float


class Samples(NamedTuple):
    inputs: Tensor  # standardised observations
    actions: Tensor
    log_probabilities: Tensor
    advantages: Tensor  # of the reward and of the penalised signal
    returns: Tensor


class Trainer:
    def __init__(self, settings: TrainSettings) -> None:
        self.settings = settings
        torch.manual_seed(settings.seed)
        self._guarded = settings.regime == "gatekeeper"
        self._batch = (SafeBatch if self._guarded else Batch)(settings.teams, suite=settings.suite)
        self._crashed = np.zeros(settings.teams, bool)
        self.agent = Agent(settings.width)
        self.optimiser = torch.optim.Adam(self.agent.parameters(), eps=1e-5, fused=True)
        weights = {
            "gatekeeper": settings.intervention_penalty,
            "penalty": settings.collision_penalty,
        }
        self.progress = Progress(0, 0, 0, 0.0, 0.0, weights.get(settings.regime, 0.0))

    def begin(self) -> None:
        """Start new episodes, seeded by the run and by how far it has come."""
        random = np.random.default_rng([self.settings.seed, self.progress.steps])
        torch.manual_seed(random.integers(2**32))
        self._batch.reset(int(random.integers(2**32)))
        self._count(episodes=self.settings.teams)
        # First episodes are cut short at random, so that the teams spread out over the mission.
        self._cuts = random.integers(
            1, min(each.steps for each in self._batch.missions) + 1, self.settings.teams
        )
        if self.progress.steps == 0:
            self.agent.calibrate(_typical_observations(self._batch, random))

    def iterate(self) -> None:
        settings = self.settings
        for group in self.optimiser.param_groups:
            group["lr"] = settings.learning_rate * (1 - self.progress.steps / settings.steps)
        self._update(self._collect())
        if settings.regime == "lagrangian":
            excess = self.progress.penalised - settings.cost_limit
            multiplier = max(self.progress.multiplier + settings.multiplier_rate * excess, 0.0)
            self.progress = self.progress._replace(multiplier=multiplier)

    @torch.no_grad()
    def _collect(self) -> Samples:
        settings, agent, batch = self.settings, self.agent, self._batch
        rows, totals = [], np.zeros(3)
        for _ in range(settings.rollout):
            inputs = self._inputs()
            means, values = agent.actor(inputs), agent.critic(inputs)
            actions = means + agent.log_std.exp() * torch.randn_like(means)
            signals = self._fly(actions, totals)
            # An episode's end is a time limit, so its last observation still has a value.
            errors = signals - _TYPICAL + settings.discount * agent.critic(self._inputs()) - values
            going_on = torch.from_numpy(~self._restart()).repeat_interleave(batch.shape[1])[:, None]
            rows.append(
                (inputs, actions, agent.log_probability(means, actions), values, errors, going_on)
            )
        inputs, actions, log_probabilities, values, advantages, going_on = map(
            torch.stack, zip(*rows, strict=True)
        )
        for time in reversed(range(settings.rollout - 1)):
            advantages[time] += (
                settings.discount * settings.gae_lambda * going_on[time] * advantages[time + 1]
            )

        steps, error, penalised = totals.tolist()
        self._count(steps=int(steps))
        self.progress = self.progress._replace(
            formation_error=error / steps, penalised=penalised / steps
        )
        columns = inputs, actions, log_probabilities, advantages, advantages + values
        return Samples(*(column.flatten(0, 1) for column in columns))

    def _inputs(self) -> Tensor:
        return self.agent.standardise(torch.from_numpy(self._batch.observations).view(-1, SIZE))

    def _fly(self, actions: Tensor, totals: Floats) -> Tensor:
        """Hold the actions. Returns each follower's mean reward and mean penalised signal."""
        batch = self._batch
        signals, steps = np.zeros((*batch.shape, 2)), np.zeros((batch.shape[0], 1, 1))
        for _ in range(self.settings.hold):
            flying = ~batch.finished
            batch.step(actions.numpy().reshape(*batch.shape, 3))
            infos = batch.infos()
            signals[..., 0] += batch.teams.outcomes["reward"]
            signals[..., 1] += infos["intervened" if self._guarded else "cost"]
            steps[flying] += 1
            totals[1] += infos["formation_error"][flying].sum()
            crashing = infos["cost"].any(axis=1) & ~self._crashed
            self._crashed |= crashing
            self._count(crashes=int(crashing.sum()))
        totals[[0, 2]] += steps.sum() * batch.shape[1], signals[..., 1].sum()
        return torch.from_numpy(signals / steps).view(-1, 2).float()

    def _restart(self) -> NDArray[np.bool_]:
        batch = self._batch
        ended = batch.finished | (batch.teams.progress["step"] >= self._cuts)
        batch.restart(np.flatnonzero(ended))
        self._crashed[ended], self._cuts[ended] = False, np.iinfo(int).max
        self._count(episodes=int(ended.sum()))
        return np.asarray(ended)

    def _count(self, **more: int) -> None:
        totals = {name: getattr(self.progress, name) + count for name, count in more.items()}
        self.progress = self.progress._replace(**totals)

    def _update(self, samples: Samples) -> None:
        settings, agent = self.settings, self.agent
        advantages = samples.advantages[:, 0] - self.progress.multiplier * samples.advantages[:, 1]
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        for _ in range(settings.epochs):
            for chosen in torch.split(torch.randperm(len(advantages)), settings.minibatch):
                inputs, advantage = samples.inputs[chosen], advantages[chosen]
                log_probability = agent.log_probability(
                    agent.actor(inputs), samples.actions[chosen]
                )
                ratio = (log_probability - samples.log_probabilities[chosen]).exp()
                clipped = ratio.clamp(1 - settings.clip, 1 + settings.clip)
                gain = torch.minimum(ratio * advantage, clipped * advantage).mean()
                misfit = (agent.critic(inputs) - samples.returns[chosen]).square().mean()
                self.optimiser.zero_grad()
                (misfit - gain).backward()
                torch.nn.utils.clip_grad_norm_(agent.actor.parameters(), settings.max_gradient)
                self.optimiser.step()


def _typical_observations(batch: Batch, random: np.random.Generator) -> Tensor:
    """Seen from poses scattered about the slots. Nothing is flown."""
    rows = []
    for mission in (
        batch.missions[index] for index in random.integers(len(batch.missions), size=2000)
    ):
        step, radius = int(random.integers(mission.steps)), mission.world.vehicle.turn_radius
        scatter = random.normal(
            0, [0.3 * radius, 0.3 * radius, 0.1 * radius, 0.3], (mission.followers, 4)
        )
        rows.append(mission.snapshot(step, mission.slots(step) + scatter).observations)
    return torch.from_numpy(np.concatenate(rows))
