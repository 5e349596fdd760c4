"""PPO with one set of parameters for all followers.

The three regimes differ only in what is penalised and by how much: collisions by a fixed weight,
collisions by a Lagrange multiplier, or a filter's interventions by a fixed weight.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from magk_baselines.ppo.features import features_of, input_size
from magk_baselines.ppo.mappo import TeamAgent
from magk_baselines.ppo.model import Agent
from magk_baselines.ppo.rollouts import Code, Collector, StepSums
from magk_baselines.ppo.settings import TrainSettings
from magk_env import EndlessSuite, Suite
from magk_env.jit import Floats
from magk_env.worlds.suites import overlapping_tests

# Taken off the reward and the penalised signal, so that the critic's values stay near 0.
_TYPICAL = torch.tensor([0.7, 0.0])


class Progress(NamedTuple):
    """One row of the learning curve. The means are over the last rollout, exploration included."""

    steps: int
    crashes: int  # episodes with a violation, in all of training so far
    episodes: int  # begun so far
    formation_error: float
    penalised: float  # the share of steps with a violation, or else an intervention
    multiplier: float


class Samples(NamedTuple):
    inputs: Tensor
    actions: Tensor
    log_probabilities: Tensor
    advantages: Tensor  # of the reward and of the penalised signal
    returns: Tensor


def _version_for(suite: Suite | EndlessSuite) -> int:
    """The first observation version that shows the wind and the traffic of its worlds."""
    worlds = suite.first(1) if isinstance(suite, EndlessSuite) else suite
    return max(2 if world.traffic else int(any(world.disturbance())) for world in worlds)


class Trainer:
    """`trained_on` names the test suites whose worlds it has been given."""

    def __init__(self, settings: TrainSettings, code: Code | None = None) -> None:
        teams, asked = settings.teams_by_suite(), settings.observation_version
        version = max(map(_version_for, teams)) if asked is None else asked
        self.settings = settings = settings.model_copy(update={"observation_version": version})
        fixed = [suite for suite in teams if isinstance(suite, Suite)]
        self.trained_on = {name for suite in fixed for name in overlapping_tests(suite)}
        torch.manual_seed(settings.seed)
        self._collectors = [Collector(settings, *each, code or Code()) for each in teams.items()]
        inputs = input_size(version, settings.features)
        sizes = inputs, settings.width, settings.features
        is_team = settings.method == "mappo"
        self.agent = TeamAgent(*sizes, settings.neighbours) if is_team else Agent(*sizes)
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
        self._before = self.progress
        for collector in self._collectors:
            collector.begin(random)
        if self.progress.steps == 0:
            seen = np.concatenate([each.typical_observations(random) for each in self._collectors])
            self.agent.calibrate(torch.from_numpy(features_of(seen, self.settings.features)[0]))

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
        settings, agent = self.settings, self.agent
        rows, totals = [], np.zeros(len(StepSums._fields))
        inputs, sides = self._inputs([each.observations for each in self._collectors])
        values = agent.values(inputs)
        for _ in range(settings.rollout):
            means = agent.means(inputs)
            actions = means + agent.log_std.exp() * torch.randn_like(means)
            sums = self._fly(actions.numpy().copy(), sides)
            totals += np.sum(sums, axis=1)
            signals = torch.from_numpy(np.column_stack(sums[:2]) / sums.steps[:, None]).float()
            row = inputs, actions, agent.log_probability(means, actions), values

            # An episode's end is a time limit, so its last observation still has a value.
            inputs, sides = self._inputs([each.observations for each in self._collectors])
            later = agent.values(inputs)
            errors, values = signals - _TYPICAL + settings.discount * later - values, later
            masks, restarted = zip(*(each.restart() for each in self._collectors), strict=True)
            ended = np.concatenate(masks)
            if ended.any():
                new = torch.from_numpy(ended)
                inputs[new], sides[ended] = self._inputs(restarted)
                values[new] = agent.values(inputs[new])
            rows.append((*row, errors, torch.from_numpy(~ended[:, None])))
        self._note(StepSums(*totals))

        *columns, values, advantages, going_on = map(torch.stack, zip(*rows, strict=True))
        for time in reversed(range(settings.rollout - 1)):
            advantages[time] += (
                settings.discount * settings.gae_lambda * going_on[time] * advantages[time + 1]
            )
        columns += [advantages, advantages + values]
        return Samples(*(column.flatten(0, 1) for column in columns))

    def _inputs(self, observations: Iterable[Floats]) -> tuple[Tensor, Floats]:
        parts = [self.agent.inputs(each) for each in observations if len(each)]
        return torch.cat([each[0] for each in parts]), np.concatenate([each[1] for each in parts])

    def _fly(self, actions: Floats, sides: Floats) -> StepSums:
        actions[:, 0] *= sides
        shares = np.split(actions, np.cumsum([each.followers for each in self._collectors])[:-1])
        return StepSums(*np.hstack(list(map(Collector.fly, self._collectors, shares))))

    def _note(self, totals: StepSums) -> None:
        self.progress = self.progress._replace(
            steps=self.progress.steps + int(totals.steps),
            crashes=self._before.crashes + sum(each.crashes for each in self._collectors),
            episodes=self._before.episodes + sum(each.episodes for each in self._collectors),
            formation_error=float(totals.error / totals.steps),
            penalised=float(totals.penalised / totals.steps),
        )

    def _update(self, samples: Samples) -> None:
        settings, agent = self.settings, self.agent
        advantages = samples.advantages[:, 0] - self.progress.multiplier * samples.advantages[:, 1]
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        for _ in range(settings.epochs):
            for chosen in agent.minibatches(samples.inputs, settings.minibatch):
                inputs, advantage = samples.inputs[chosen], advantages[chosen]
                log_probability = agent.log_probability(
                    agent.means(inputs), samples.actions[chosen]
                )
                ratio = (log_probability - samples.log_probabilities[chosen]).exp()
                clipped = ratio.clamp(1 - settings.clip, 1 + settings.clip)
                gain = torch.minimum(ratio * advantage, clipped * advantage).mean()
                misfit = (agent.values(inputs) - samples.returns[chosen]).square().mean()
                self.optimiser.zero_grad()
                torch.autograd.backward(misfit - gain)
                torch.nn.utils.clip_grad_norm_(agent.actor.parameters(), settings.max_gradient)
                self.optimiser.step()
