"""MAPPO-Lagrangian with a centralised critic, on the public API alone. Train it, then rank it:

python examples/train_mappo_lagrangian.py --seed 0
magk bench --policy examples/train_mappo_lagrangian.py:load --checkpoint out/mappo-0.safetensors

All followers share one actor, which sees only its own observation. The critic also sees the team's
state, and values both the reward and the cost. A Lagrange multiplier weighs the two, and rises for
as long as the share of steps in violation is above a limit. No filter is used in training.
"""

import argparse
from pathlib import Path

import gymnasium
import torch
from safetensors.torch import load_file, save_file
from torch import nn

TEAMS = 256  # flown at once
HOLD = 4  # steps for which an action is held, so that its effect shows
ROLLOUT = 16  # actions of each follower between updates
EPOCHS, MINIBATCH = 3, 1024
LEARNING_RATE = 1e-3  # it falls linearly to 0
DISCOUNT, GAE_LAMBDA, CLIP = 0.96, 0.8, 0.2
COST_LIMIT = 0.002  # the share of steps in violation to aim for
MULTIPLIER_RATE = 1.0
OBSERVATION, WIDTH = 104, 128


def layers(inputs, outputs):
    last = nn.Linear(WIDTH, outputs)
    last.weight.data *= 0.01  # so that the first actions and values are near 0
    return nn.Sequential(
        nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), last
    )


class Actor(nn.Module):
    """From a batch of observations to mean actions, which is what `magk bench` flies."""

    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.zeros(OBSERVATION))
        self.register_buffer("std", torch.ones(OBSERVATION))
        self.network = layers(OBSERVATION, 3)
        self.log_std = nn.Parameter(torch.full((3,), -0.7))

    def standardised(self, observations):
        return ((observations - self.mean) / self.std).clamp(-5, 5)

    def forward(self, observations):
        return self.network(self.standardised(observations))

    def distribution(self, observations):
        return torch.distributions.Normal(self(observations), self.log_std.exp())


def load(path):
    """What `magk bench --checkpoint` calls."""
    actor = Actor()
    actor.load_state_dict(load_file(path))
    return actor


def calibrate(actor, envs, seed):
    """Standardise the inputs by what a short flight at random shows."""
    envs.action_space.seed(seed)
    envs.reset(seed=seed)
    seen = torch.cat([torch.tensor(envs.step(envs.action_space.sample())[0]) for _ in range(15)])
    actor.mean[:], actor.std[:] = seen.mean((0, 1)), seen.std((0, 1)) + 0.1


def critic_inputs(actor, envs, observations):
    """For each follower: its own observation, and then the state of its whole team."""
    teams, followers, _ = observations.shape
    state = actor.standardised(torch.tensor(envs.state()).view(observations.shape))
    shared = state.view(teams, 1, -1).expand(-1, followers, -1)
    return torch.cat([actor.standardised(observations), shared], dim=-1)


@torch.no_grad()
def collect(actor, critic, envs, observations):
    """Fly one rollout. Returns its samples, the last observations, and its mean error and cost."""
    rows, errors = [], []
    for _ in range(ROLLOUT):
        inputs, distribution = (
            critic_inputs(actor, envs, observations),
            actor.distribution(observations),
        )
        actions = distribution.sample()
        seen, _, _, truncated, infos = envs.step(actions.numpy())

        # A team that ended has already begun again, and its last step is in `final_info`.
        signals = torch.zeros(*observations.shape[:2], 2)
        for index, key in enumerate(("follower_reward", "follower_cost")):
            total = infos[key] + infos.get("final_info", {}).get(key, 0)
            signals[..., index] = torch.tensor(total / HOLD)
        rows.append(
            {
                "observations": observations,
                "inputs": inputs,
                "actions": actions,
                "log_probabilities": distribution.log_prob(actions).sum(-1),
                "values": critic(inputs),
                "signals": signals,
                "going_on": torch.tensor(~truncated).view(-1, 1, 1),
            }
        )
        observations = torch.tensor(seen)
        errors += infos["formation_error"][~truncated].tolist()

    samples = {key: torch.stack([row[key] for row in rows]) for key in rows[0]}
    last_values = critic(critic_inputs(actor, envs, observations))
    samples["advantages"] = advantages_of(samples, last_values)
    del samples["going_on"]
    cost = samples["signals"][..., 1].mean().item()
    flat = {key: each.flatten(0, 2) for key, each in samples.items()}
    return flat, observations, sum(errors) / len(errors), cost


def advantages_of(samples, later):
    """Generalised advantage estimation, for the reward and the cost side by side.

    Values are means over the coming actions, and not sums, so that they stay between 0 and 1. An
    episode's end is only a time limit, so there a value stands in for the next one.
    """
    advantages, advantage = torch.zeros_like(samples["values"]), 0
    for time in reversed(range(ROLLOUT)):
        values, going_on = samples["values"][time], samples["going_on"][time]
        target = (1 - DISCOUNT) * samples["signals"][time]
        target += DISCOUNT * torch.where(going_on, later, values)
        advantage = target - values + DISCOUNT * GAE_LAMBDA * going_on * advantage
        advantages[time], later = advantage, values
    return advantages


def update(actor, critic, optimiser, samples, multiplier):
    """PPO's clipped steps on the Lagrangian: the reward, less the multiplier times the cost."""
    returns = samples["values"] + samples["advantages"]
    advantages = samples["advantages"] @ torch.tensor([1.0, -multiplier])
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    for _ in range(EPOCHS):
        for chosen in torch.randperm(len(returns)).split(MINIBATCH):
            distribution = actor.distribution(samples["observations"][chosen])
            log_probabilities = distribution.log_prob(samples["actions"][chosen]).sum(-1)
            ratio = (log_probabilities - samples["log_probabilities"][chosen]).exp()
            clipped = ratio.clamp(1 - CLIP, 1 + CLIP)
            gain = torch.minimum(ratio * advantages[chosen], clipped * advantages[chosen]).mean()
            misfit = (critic(samples["inputs"][chosen]) - returns[chosen]).square().mean()
            optimiser.zero_grad()
            (misfit - gain).backward()
            nn.utils.clip_grad_norm_(actor.parameters(), 0.5)
            optimiser.step()


def train(seed, updates):
    torch.manual_seed(seed)
    envs = gymnasium.make_vec(
        "magk_env:Formation-v0", TEAMS, suite="train", action_repeat=HOLD, autoreset_mode="SameStep"
    )
    actor, critic = Actor(), layers(OBSERVATION + envs.single_state_space.shape[0], 2)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, updates)
    calibrate(actor, envs, seed * TEAMS)  # team i takes that seed plus i

    observations, multiplier, figures = torch.tensor(envs.reset()[0]), 0.0, []
    for count in range(1, updates + 1):
        samples, observations, error, cost = collect(actor, critic, envs, observations)
        update(actor, critic, optimiser, samples, multiplier)
        schedule.step()
        multiplier = max(multiplier + MULTIPLIER_RATE * (cost - COST_LIMIT), 0.0)

        figures.append((error, cost))
        if count % 25 == 0:
            error, cost = torch.tensor(figures[-25:]).mean(0).tolist()
            print(
                f"update {count}/{updates}: error {error:.1f} m, "
                f"{cost:.2%} of steps in violation, multiplier {multiplier:.2f}",
                flush=True,
            )
    return actor


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--updates", type=int, default=600)
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # as quick, for networks this small
    path = Path("out", f"mappo-{arguments.seed}.safetensors")
    path.parent.mkdir(exist_ok=True)
    save_file(train(arguments.seed, arguments.updates).state_dict(), path)
    print(f"wrote {path}")
