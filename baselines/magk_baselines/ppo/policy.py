"""Flies trained weights by a compiled kernel, without torch."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from magk_baselines.ppo.features import input_size, widened, write_features
from magk_baselines.ppo.tensors import load_tensors, training_suites
from magk_env.errors import InputError
from magk_env.files.storage import PathLike
from magk_env.geometry.motion import SEGMENT
from magk_env.jit import Floats, Records, call, inline, kernel
from magk_env.mission import Mission, Snapshot
from magk_env.sim.observation import SIZES, observations_of, observe, observe_air, observe_around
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
    drifts: Floats
    inputs: Floats
    sides: Floats
    hidden: Floats
    flown: Records


class _Rollout(NamedTuple):
    """One row a step: the team's states, and its actions from them."""

    world: World
    step: int  # of the first row
    states: Floats
    actions: Floats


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
        self._kept: _Rollout | None = None

    def act(self, team: Snapshot) -> Floats:
        world, states = self._mission.world_at(team.step), np.array([team.states], float)
        self._first = _Rollout(world, team.step, states, np.empty((1, len(team.states), 3)))
        self._extend(self._first, 0, self._observations(world, team))
        return np.array(self._first.actions[0])

    def plan(self, steps: int) -> Floats:
        """The last rollout still holds, less its first step, if the team did as it foresaw."""
        known, kept = self._first, self._kept
        if kept and kept.step == known.step - 1 and kept.world is known.world:
            later = known._replace(states=kept.states[1:], actions=kept.actions[1:])
            known = later if _first_row(later) == _first_row(known) else known
        rows = (np.resize(each, (steps + 1, *each.shape[1:])) for each in known[2:])
        self._kept = _Rollout(known.world, known.step, *rows)
        self._extend(self._kept, len(known.states), np.empty((known.states.shape[1], 0)))
        return np.array(self._kept.actions[1:].swapaxes(0, 1))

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

    def _extend(self, rollout: _Rollout, known: int, observations: Floats) -> None:
        layers, count = self._layers, len(observations)
        scratch = _Scratch(
            *widened(observations),
            np.full(count, np.inf),
            np.zeros((count, 3)),
            np.empty((count, len(layers.mean)), np.float32),
            np.empty(count, np.float32),
            np.empty((2, len(layers.bias0)), np.float32),
            np.empty(count, SEGMENT),
        )
        call(_unroll, None, rollout, layers, SIZES[self.observation_version], known, scratch)


def _first_row(rollout: _Rollout) -> bytes:
    return rollout.states[:1].tobytes() + rollout.actions[:1].tobytes()


@kernel
def _unroll(rollout: _Rollout, layers: Layers, size: int, known: int, scratch: _Scratch) -> None:
    """Fill in the rows from `known` on, in still air. Row 0 answers what the scratch has seen."""
    seen, fields, sights, drifts, features, sides, hidden, flown = scratch
    world = rollout.world
    for row in range(known, len(rollout.states)):
        step, states, actions = rollout.step + row, rollout.states[row], rollout.actions[row]
        if row:
            for follower in range(len(states)):
                for axis in range(4):
                    states[follower, axis] = rollout.states[row - 1, follower, axis]
            move_team(world, step - 1, states, rollout.actions[row - 1], flown)
            observe(world, step, states, sights, fields)
            if size > SIZES[0]:
                observe_air(world, states, drifts, fields)
            if size > SIZES[1]:
                observe_around(world, step, states, fields)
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
