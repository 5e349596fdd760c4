"""The actor and the critic, in torch."""

import math

import torch
from torch import Tensor, nn

from magk_baselines.ppo.features import features_of
from magk_baselines.ppo.policy import CLIP
from magk_baselines.ppo.tensors import Tensors
from magk_env.jit import Floats

_HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))
_LEAST_SPREAD = 0.1  # so that a number that barely varies in training is not blown up elsewhere


def linear(inputs: int, outputs: int, gain: float = math.sqrt(2)) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.orthogonal_(layer.weight, gain)
    nn.init.zeros_(layer.bias)
    return layer


def _network(inputs: int, width: int, outputs: int, last_gain: float) -> nn.Sequential:
    first, last = linear(inputs, width, 1.0), linear(width, outputs, last_gain)
    return nn.Sequential(first, nn.ReLU(), linear(width, width), nn.ReLU(), last)


def _forward(network: nn.Module, inputs: Tensor) -> Tensor:
    """The hidden layers take half the time on a processor that has bfloat16."""
    *hidden, last = network.children()
    with torch.autocast("cpu", enabled=_HAS_BFLOAT16):
        for layer in hidden:
            inputs = layer(inputs)
    outputs: Tensor = last(inputs.float())
    return outputs


class Agent(nn.Module):
    """A Gaussian actor, and a critic of two values: the reward's and the cost's."""

    mean: Tensor
    scale: Tensor

    def __init__(self, inputs: int, width: int, derived: bool) -> None:
        super().__init__()
        self._derived = derived
        self.actor, self.critic = self.networks(inputs, width)
        self.log_std = nn.Parameter(torch.full((3,), -0.7))
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("scale", torch.ones(inputs))

    def networks(self, inputs: int, width: int) -> tuple[nn.Module, nn.Module]:
        return _network(inputs, width, 3, 0.01), _network(inputs, width, 2, 0.1)

    def inputs(self, observations: Floats) -> tuple[Tensor, Floats]:
        """From (teams, followers, numbers): each one's standardised features, and its side."""
        rows = observations.reshape(-1, observations.shape[-1])
        features, sides = features_of(rows, self._derived)
        return ((torch.from_numpy(features) - self.mean) * self.scale).clamp(-CLIP, CLIP), sides

    def minibatches(self, inputs: Tensor, size: int) -> tuple[Tensor, ...]:
        return torch.split(torch.randperm(len(inputs)), size)

    def calibrate(self, features: Tensor) -> None:
        self.mean.copy_(features.mean(0))
        self.scale.copy_(1 / features.std(0).clamp(min=_LEAST_SPREAD))

    def means(self, inputs: Tensor) -> Tensor:
        return _forward(self.actor, inputs)

    def values(self, inputs: Tensor) -> Tensor:
        return _forward(self.critic, inputs)

    def log_probability(self, means: Tensor, actions: Tensor) -> Tensor:
        """Up to a constant."""
        return (-0.5 * ((actions - means) / self.log_std.exp()) ** 2 - self.log_std).sum(-1)

    def weights(self) -> Tensors:
        """The actor, with its layers numbered in order."""
        tensors = {"mean": self.mean, "scale": self.scale}
        layers = (each for each in self.actor.children() if isinstance(each, nn.Linear))
        for index, layer in enumerate(layers):
            tensors |= {f"weight{index}": layer.weight.T, f"bias{index}": layer.bias}
        return {name: tensor.detach().numpy().copy(order="C") for name, tensor in tensors.items()}
