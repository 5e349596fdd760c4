"""Flies trained weights by a compiled kernel, without torch."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from magk_baselines.ppo.features import FEATURES, write_features
from magk_baselines.ppo.tensors import load_tensors, training_suites
from magk_baselines.simple import Unrolled
from magk_env.errors import InputError
from magk_env.files.storage import PathLike
from magk_env.geometry.motion import SEGMENT
from magk_env.jit import Floats, Records, call, inline, kernel
from magk_env.sim.observation import OBSERVATION, SIZE, SIZES, observe
from magk_env.sim.world import World, move_team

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
    seen: Floats
    fields: Records  # another view of `seen`
    sights: Floats
    inputs: Floats
    sides: Floats
    hidden: Floats
    actions: Floats
    flown: Records


class Ppo(Unrolled):
    """The mean action of a trained actor, for each follower from its own observation alone.

    Args:
        weights: A file from `magk train`; by default the shipped one trained behind gatekeeper.
    """

    def __init__(self, weights: PathLike = SHIPPED / "gatekeeper.safetensors") -> None:
        tensors, _ = load_tensors(weights, "weights")
        self.trained_on = training_suites(weights)
        width = tensors["bias0"].size if "bias0" in tensors else 0
        size = SIZE if np.shape(tensors.get("mean", ())) == (SIZE,) else FEATURES
        shapes = [(size,), (size,), (size, width), (width,), (width, width), (width,)]
        shapes += [(width, 3), (3,)]
        if {name: tensor.shape for name, tensor in tensors.items()} != dict(
            zip(Layers._fields, shapes, strict=True)
        ):
            raise InputError(f"{weights}: its tensors do not have the shapes of an actor")
        self._layers = Layers(*(np.array(tensors[name], np.float32) for name in Layers._fields))
        if not all(np.isfinite(layer).all() for layer in self._layers):
            raise InputError(f"{weights}: its weights are not all finite")

    def _fill(self, plans: Floats, step: int, states: Floats) -> None:
        """The first actions answer the observations given, and later ones those foreseen."""
        given = self._team.observations
        if given.shape[1:] != (SIZES[self._mission.observation_version],):
            raise InputError(f"these weights take {SIZE} numbers, not shape {given.shape[1:]}")
        seen = np.array(given[:, :SIZE], np.float32, order="C")  # later versions only add to it
        layers, count = self._layers, len(states)
        scratch = _Scratch(
            seen,
            np.ndarray(count, OBSERVATION, seen),
            np.full(count, np.inf),
            np.empty((count, len(layers.mean)), np.float32),
            np.empty(count, np.float32),
            np.empty((2, len(layers.bias0)), np.float32),
            np.empty((count, 3)),
            np.empty(count, SEGMENT),
        )
        moving = np.array(states, float, order="C")
        call(_unroll, None, self._world, layers, step, moving, plans, scratch)


@kernel
def _unroll(
    world: World, layers: Layers, step: int, states: Floats, plans: Floats, scratch: _Scratch
) -> None:
    seen, fields, sights, features, sides, hidden, actions, flown = scratch
    for ahead in range(plans.shape[1]):
        if ahead:
            observe(world, step + ahead, states, sights, fields)
        write_features(seen, fields, features, sides)
        for follower, inputs in enumerate(features):
            for index in range(len(inputs)):
                standard = (inputs[index] - layers.mean[index]) * layers.scale[index]
                inputs[index] = min(max(standard, -CLIP), CLIP)
            _layer(inputs, layers.weight0, layers.bias0, hidden[0], -np.inf)
            _layer(hidden[0], layers.weight1, layers.bias1, hidden[1], 0.0)
            _layer(hidden[1], layers.weight2, layers.bias2, actions[follower], 0.0)
            actions[follower, 0] *= sides[follower]
            for axis in range(3):
                plans[follower, ahead, axis] = actions[follower, axis]
        move_team(world, step + ahead, states, actions, flown)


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
