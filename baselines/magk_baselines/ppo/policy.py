"""Flies trained weights without torch."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from magk_baselines.ppo.features import features_of, input_size, widened, write_features
from magk_baselines.ppo.links import GEOMETRY, IN_USE, LINK, MOST_NEIGHBOURS, OFFSET, links_of
from magk_baselines.ppo.tensors import Tensors, load_tensors, training_suites
from magk_env.errors import InputError
from magk_env.files.storage import PathLike
from magk_env.jit import Floats, Records, call, inline, kernel
from magk_env.mission import Mission, Snapshot
from magk_env.sim.observation import SIZES, observations_of
from magk_env.sim.world import World

SHIPPED = Path(__file__).parent / "weights"
CLIP = 5.0  # standard deviations, for each feature


class Layers(NamedTuple):
    """Features are standardised, then pass two ReLU layers. Matrices are (inputs, outputs)."""

    mean: Floats
    scale: Floats
    weight0: Floats
    bias0: Floats
    weight1: Floats
    bias1: Floats
    weight2: Floats
    bias2: Floats


class _Scratch(NamedTuple):
    inputs: Floats
    sides: Floats
    hidden: Floats


class Trained(ABC):
    """An actor from `magk train`, which flies its mean action."""

    def __init__(self, weights: PathLike) -> None:
        tensors, notes = load_tensors(weights, "weights")
        self.trained_on = training_suites(weights)
        self.observation_version = version = int(notes["observation_version"])
        size = input_size(version, np.shape(tensors.get("mean", ())) != (SIZES[version],))
        shapes: dict[str, tuple[int, ...]] = {"mean": (size,), "scale": (size,)}
        for index, shape in enumerate(self._layer_shapes(size, tensors, weights)):
            shapes |= {f"weight{index}": shape, f"bias{index}": shape[1:]}
        shapes |= {"neighbours": (1,)} if _has_messages(tensors) else {}
        if {name: tensor.shape for name, tensor in tensors.items()} != shapes:
            raise InputError(f"{weights}: its tensors do not have the shapes of an actor")
        self._tensors = {name: np.array(tensor, np.float32) for name, tensor in tensors.items()}
        if not all(np.isfinite(tensor).all() for tensor in self._tensors.values()):
            raise InputError(f"{weights}: its weights are not all finite")

    @abstractmethod
    def _layer_shapes(self, size: int, tensors: Tensors, file: PathLike) -> list[tuple[int, ...]]:
        """(inputs, outputs) of each."""

    @abstractmethod
    def _actions(self, observations: Floats) -> Floats: ...

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission = mission

    def act(self, team: Snapshot) -> Floats:
        return self._actions(self._observations(self._mission.world_at(team.step), team))

    def _observations(self, world: World, team: Snapshot) -> Floats:
        """Those given, and any fields that later versions add."""
        given, size = team.observations, SIZES[self._mission.observation_version]
        if given.shape[1:] != (size,):
            raise InputError(
                f"{type(self).__name__} takes the environment's own observation of {size} numbers, "
                f"not shape {given.shape[1:]}"
            )
        if size >= SIZES[self.observation_version]:
            return given
        states, drifts = (np.array(each, float, order="C") for each in (team.states, team.drift))
        whole = observations_of(world, team.step, states, drifts, self.observation_version)
        whole[:, :size] = given
        return whole


class Ppo(Trained):
    """The mean action of a trained actor, for each follower from its own observation alone.

    It flies with any observation version. If its weights take fields that the environment's
    version lacks, it works them out from the mission and the measured states.

    Args:
        weights: A file from `magk train`; by default the first shipped seed that was trained
            behind gatekeeper.
    """

    def __init__(self, weights: PathLike = SHIPPED / "gatekeeper-0.safetensors") -> None:
        super().__init__(weights)
        self._layers = Layers(**self._tensors)

    def _layer_shapes(self, size: int, tensors: Tensors, file: PathLike) -> list[tuple[int, ...]]:
        if _has_messages(tensors):
            raise InputError(f"{file} holds the weights of mappo, and not of ppo")
        width = np.size(tensors.get("bias0", ()))
        return [(size, width), (width, width), (width, 3)]

    def _actions(self, observations: Floats) -> Floats:
        layers, count = self._layers, len(observations)
        scratch = _Scratch(
            np.empty((count, len(layers.mean)), np.float32),
            np.empty(count, np.float32),
            np.empty((2, len(layers.bias0)), np.float32),
        )
        actions, size = np.empty((count, 3)), SIZES[self.observation_version]
        call(_act, None, layers, size, *widened(observations), scratch, actions)
        return actions


class Mappo(Trained):
    """A trained actor, whose followers exchange messages with their nearest `neighbours`.

    Args:
        weights: A file from `magk train --method mappo`; by default the first shipped seed.
    """

    def __init__(self, weights: PathLike = SHIPPED / "mappo-0.safetensors") -> None:
        super().__init__(weights)
        self.neighbours = int(self._tensors["neighbours"].clip(0, MOST_NEIGHBOURS)[0])

    def _layer_shapes(self, size: int, tensors: Tensors, file: PathLike) -> list[tuple[int, ...]]:
        if not _has_messages(tensors):
            raise InputError(f"{file} holds the weights of ppo, and not of mappo")
        width, said, heard = (np.size(tensors.get(f"bias{index}", ())) for index in range(3))
        received = said + LINK - GEOMETRY
        return [(size, width), (width, said), (received, heard), (width + heard, width), (width, 3)]

    def _actions(self, observations: Floats) -> Floats:
        """The steps of the actor in `mappo.py`."""
        own, size = self._tensors, SIZES[self.observation_version]

        def layer(index: int, *inputs: Floats) -> Floats:
            joined: Floats = np.concatenate(inputs, axis=-1)
            return joined @ own[f"weight{index}"] + own[f"bias{index}"]

        features, sides = features_of(observations[:, :size], len(own["mean"]) > size)
        links = links_of(observations[None], sides, self.neighbours)
        code = layer(0, ((features - own["mean"]) * own["scale"]).clip(-CLIP, CLIP)).clip(0)
        speakers = np.arange(len(code))[:, None] + links[..., OFFSET].astype(int)
        heard = layer(2, np.tanh(layer(1, code))[speakers], links[..., GEOMETRY:]).clip(0)
        actions = layer(4, layer(3, code, (heard * links[..., IN_USE, None]).sum(axis=1)).clip(0))
        actions[:, 0] *= sides
        return actions


def trained(weights: PathLike) -> Trained:
    """Whichever of the two the file is for."""
    return (Mappo if _has_messages(load_tensors(weights, "weights")[0]) else Ppo)(weights)


def _has_messages(tensors: Tensors) -> bool:
    return "neighbours" in tensors


@kernel
def _act(
    layers: Layers, size: int, seen: Floats, fields: Records, scratch: _Scratch, actions: Floats
) -> None:
    """`fields` is another view of `seen`."""
    features, sides, hidden = scratch
    write_features(size, seen, fields, features, sides)
    for follower, inputs in enumerate(features):
        for index in range(len(inputs)):
            standard = (inputs[index] - layers.mean[index]) * layers.scale[index]
            inputs[index] = min(max(standard, -CLIP), CLIP)
        _layer(inputs, layers.weight0, layers.bias0, hidden[0], -np.inf)
        _layer(hidden[0], layers.weight1, layers.bias1, hidden[1], 0.0)
        _layer(hidden[1], layers.weight2, layers.bias2, actions[follower], 0.0)
        actions[follower, 0] *= sides[follower]


@inline
def _layer(inputs: Floats, weight: Floats, bias: Floats, outputs: Floats, floor: float) -> None:
    """Inputs at or below `floor` are left out, which for a floor of 0 is the ReLU."""
    for column in range(len(outputs)):
        outputs[column] = bias[column]
    for row in range(len(inputs)):
        value, weights = inputs[row], weight[row]
        if value > floor:
            for column in range(len(outputs)):
                outputs[column] += value * weights[column]
