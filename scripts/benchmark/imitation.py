"""A torch network that flies formation, fitted briefly to imitate `tracker` on training worlds."""

import numpy as np
import torch

from magk_baselines import Tracker
from magk_env import Mission, load_suite
from magk_env.sim.observation import SIZE

WORLDS, UPDATES = 30, 1500


def untrained() -> torch.nn.Module:
    linear, relu = torch.nn.Linear, torch.nn.ReLU
    return torch.nn.Sequential(linear(SIZE, 256), relu(), linear(256, 256), relu(), linear(256, 3))


def fitted() -> torch.nn.Module:
    torch.manual_seed(0)
    network, (seen, wanted) = untrained(), _demonstrations()
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, total_steps=UPDATES)
    for _ in range(UPDATES):
        batch = torch.randint(len(seen), (128,))
        optimiser.zero_grad()
        (network(seen[batch]) - wanted[batch]).square().mean().backward()
        optimiser.step()
        schedule.step()
    return network


def _demonstrations() -> tuple[torch.Tensor, torch.Tensor]:
    """Flown with a drifting error in the actions, so that they show how to regain a slot too."""
    random, seen, wanted = np.random.default_rng(0), [], []
    for world in list(load_suite("train"))[:WORLDS]:
        mission, teacher = Mission(world), Tracker()
        teacher.reset(mission, 0)
        states, error = mission.start(), np.zeros((mission.followers, 3))
        for step in range(mission.steps):
            team = mission.snapshot(step, states)
            actions = teacher.act(team)
            seen.append(team.observations)
            wanted.append(actions)
            error = 0.97 * error + random.normal(0, 0.2, error.shape)
            states = mission.advance(states, actions + error)
    return torch.tensor(np.vstack(seen)).float(), torch.tensor(np.vstack(wanted)).float()
