"""MAPPO (Yu et al. 2022, arXiv 2103.01955), with learned messages between nearby followers.

At each step, every follower:

1. encodes its own observation;
2. broadcasts a message that it makes from that code;
3. hears its nearest neighbours, each together with where that neighbour is;
4. acts on its own code and the sum of what it heard.

Gradients pass through the messages, so a speaker learns to say what helps its hearers. The critic
is a second such network, which also hears the mean message of the whole team. Nothing in either
depends on the size of the team. The rest of training is PPO's.
"""

import numpy as np
import torch
from torch import Tensor, nn

from magk_baselines.ppo.links import GEOMETRY, IN_USE, LINK, OFFSET, links_of
from magk_baselines.ppo.model import Agent, linear
from magk_baselines.ppo.tensors import Tensors
from magk_env.jit import Floats

_MESSAGE, _HEARD = 16, 48  # numbers


class _Network(nn.Module):
    def __init__(self, inputs: int, width: int, outputs: int, gain: float, central: bool) -> None:
        super().__init__()
        self.central = central
        self.encode = linear(inputs, width, 1.0)
        self.say = linear(width, _MESSAGE, 1.0)
        self.hear = linear(_MESSAGE + LINK - GEOMETRY, _HEARD, 1.0)
        self.combine = linear(width + _HEARD + _MESSAGE * central, width)
        self.answer = linear(width, outputs, gain)

    def forward(self, features: Tensor, links: Tensor, teams: Tensor) -> Tensor:
        """A row for each follower. `teams` numbers them by team, from 0 up."""
        code = self.encode(features).relu()
        messages = self.say(code).tanh()
        speakers = torch.arange(len(code))[:, None] + links[..., OFFSET].long()
        received = torch.cat([messages[speakers], links[..., GEOMETRY:]], dim=-1)
        known = [code, (self.hear(received).relu() * links[..., IN_USE, None]).sum(dim=1)]
        if self.central:
            sizes = teams.bincount()[:, None]
            sums = messages.new_zeros(len(sizes), _MESSAGE).index_add(0, teams, messages)
            known.append((sums / sizes)[teams])
        answer: Tensor = self.answer(self.combine(torch.cat(known, dim=-1)).relu())
        return answer


class TeamAgent(Agent):
    """A row of its inputs has the features, the links, and 1 for the first follower of a team."""

    def __init__(self, inputs: int, width: int, derived: bool, neighbours: int) -> None:
        self._neighbours = neighbours
        super().__init__(inputs, width, derived)

    def networks(self, inputs: int, width: int) -> tuple[nn.Module, nn.Module]:
        return _Network(inputs, width, 3, 0.01, False), _Network(inputs, width, 2, 0.1, True)

    def inputs(self, observations: Floats) -> tuple[Tensor, Floats]:
        features, sides = super().inputs(observations)
        links = links_of(observations, sides, self._neighbours).reshape(len(sides), -1)
        is_first = np.arange(len(sides)) % observations.shape[1] == 0
        return torch.cat([features, torch.from_numpy(np.column_stack([links, is_first]))], 1), sides

    def means(self, inputs: Tensor) -> Tensor:
        return self._through(self.actor, inputs)

    def values(self, inputs: Tensor) -> Tensor:
        return self._through(self.critic, inputs)

    def minibatches(self, inputs: Tensor, size: int) -> tuple[Tensor, ...]:
        """Of whole teams, each in its order, since a link counts rows from its hearer."""
        teams = _teams(inputs)
        rows = torch.randperm(int(teams[-1]) + 1)[teams].argsort(stable=True)
        firsts = inputs[rows, -1].nonzero().ravel()
        ends = firsts[1:][(firsts // size).diff() > 0]
        return rows.tensor_split(ends)

    def weights(self) -> Tensors:
        return super().weights() | {"neighbours": np.array([self._neighbours], np.float32)}

    def _through(self, network: nn.Module, inputs: Tensor) -> Tensor:
        count = len(self.mean)
        links = inputs[:, count:-1].reshape(len(inputs), self._neighbours, LINK)
        outputs: Tensor = network(inputs[:, :count], links, _teams(inputs))
        return outputs


def _teams(inputs: Tensor) -> Tensor:
    return inputs[:, -1].long().cumsum(0) - 1
