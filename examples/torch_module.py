"""Any torch module from observations to actions flies behind gatekeeper, look-ahead included."""

import torch

from magk_env import fly, parallel_env
from magk_safety import Gatekeeper

env = parallel_env("paper/0")
size = env.observation_space("follower_0").shape[0]
untrained = torch.nn.Sequential(torch.nn.Linear(size, 64), torch.nn.Tanh(), torch.nn.Linear(64, 3))

figures = fly(Gatekeeper(env), untrained).figures()
print(figures)
assert figures.safe
