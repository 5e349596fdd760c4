"""The actor and the critic, in torch."""

import math

import torch
from torch import Tensor, nn

from magk_baselines.ppo.policy import CLIP
from magk_baselines.ppo.tensors import Tensors

_HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))
_LEAST_SPREAD = 0.1  # so that a number that barely varies in training is not blown up elsewhere


def _network(inputs: int, width: int, outputs: int, last_gain: float) -> nn.Sequential:
    layers = [nn.Linear(inputs, width), nn.Linear(width, width), nn.Linear(width, outputs)]
    for layer, gain in zip(layers, [1.0, math.sqrt(2), last_gain], strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2])


def _forward(network: nn.Sequential, inputs: Tensor) -> Tensor:
    """The hidden layers take half the time on a processor that has bfloat16."""
    *hidden, last = network
    with torch.autocast("cpu", enabled=_HAS_BFLOAT16):
        for layer in hidden:
            inputs = layer(inputs)
    outputs: Tensor = last(inputs.float())
    return outputs


class Agent(nn.Module):
    """A Gaussian actor, and a critic of two values: the reward's and the cost's."""

    mean: Tensor
    scale: Tensor

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.actor, self.critic = _network(inputs, width, 3, 0.01), _network(inputs, width, 2, 0.1)
        self.log_std = nn.Parameter(torch.full((3,), -0.7))
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("scale", torch.ones(inputs))

    def standardise(self, features: Tensor) -> Tensor:
        return ((features - self.mean) * self.scale).clamp(-CLIP, CLIP)

    def calibrate(self, features: Tensor) -> None:
        self.mean.copy_(features.mean(0))
        self.scale.copy_(1 / features.std(0).clamp(min=_LEAST_SPREAD))

    def means(self, inputs: Tensor) -> Tensor:
        """The mean action, for standardised features."""
        return _forward(self.actor, inputs)

    def values(self, inputs: Tensor) -> Tensor:
        return _forward(self.critic, inputs)

    def log_probability(self, means: Tensor, actions: Tensor) -> Tensor:
        """Up to a constant."""
        return (-0.5 * ((actions - means) / self.log_std.exp()) ** 2 - self.log_std).sum(-1)

    def weights(self) -> Tensors:
        """The actor, as `Layers` names it."""
        tensors = {"mean": self.mean, "scale": self.scale}
        for index, layer in enumerate(each for each in self.actor if isinstance(each, nn.Linear)):
            tensors |= {f"weight{index}": layer.weight.T, f"bias{index}": layer.bias}
        return {name: tensor.detach().numpy().copy(order="C") for name, tensor in tensors.items()}
