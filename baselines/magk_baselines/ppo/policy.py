"""Flies trained weights by a compiled kernel, without torch."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from magk_baselines.ppo.features import input_size, widened, write_features
from magk_baselines.ppo.tensors import load_tensors, training_suites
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


class Ppo:
    """The mean action of a trained actor, for each follower from its own observation alone.

    It flies with any observation version. If its weights take fields that the environment's
    version lacks, it works them out from the mission and the measured states.

    Args:
        weights: A file from `magk train`; by default the first shipped seed that was trained
            behind gatekeeper.
    """

    def __init__(self, weights: PathLike = SHIPPED / "gatekeeper-0.safetensors") -> None:
        tensors, notes = load_tensors(weights, "weights")
        self.trained_on = training_suites(weights)
        self.observation_version = version = int(notes["observation_version"])
        width = tensors["bias0"].size if "bias0" in tensors else 0
        size = input_size(version, np.shape(tensors.get("mean", ())) != (SIZES[version],))
        shapes = [(size,), (size,), (size, width), (width,), (width, width), (width,)]
        shapes += [(width, 3), (3,)]
        if {name: tensor.shape for name, tensor in tensors.items()} != dict(
            zip(Layers._fields, shapes, strict=True)
        ):
            raise InputError(f"{weights}: its tensors do not have the shapes of an actor")
        self._layers = Layers(*(np.array(tensors[name], np.float32) for name in Layers._fields))
        if not all(np.isfinite(layer).all() for layer in self._layers):
            raise InputError(f"{weights}: its weights are not all finite")

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission = mission

    def act(self, team: Snapshot) -> Floats:
        observations = self._observations(self._mission.world_at(team.step), team)
        layers, count = self._layers, len(observations)
        scratch = _Scratch(
            np.empty((count, len(layers.mean)), np.float32),
            np.empty(count, np.float32),
            np.empty((2, len(layers.bias0)), np.float32),
        )
        actions, size = np.empty((count, 3)), SIZES[self.observation_version]
        call(_act, None, layers, size, *widened(observations), scratch, actions)
        return actions

    def _observations(self, world: World, team: Snapshot) -> Floats:
        """Those given, and any fields that later versions add."""
        given, size = team.observations, SIZES[self._mission.observation_version]
        if given.shape[1:] != (size,):
            raise InputError(
                f"Ppo takes the environment's own observation of {size} numbers, "
                f"not shape {given.shape[1:]}"
            )
        if size >= SIZES[self.observation_version]:
            return given
        states, drifts = (np.array(each, float, order="C") for each in (team.states, team.drift))
        whole = observations_of(world, team.step, states, drifts, self.observation_version)
        whole[:, :size] = given
        return whole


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
