"""What the network is shown: one observation, and measures that come from it alone."""

import numpy as np

from magk_baselines.ppo.encounters import ENCOUNTER_FEATURES, write_encounters
from magk_baselines.ppo.layout import LATEST, NOW, SIZES
from magk_baselines.ppo.ranges import RANGE_FEATURES, write_ranges
from magk_baselines.ppo.room import ROOM_FEATURES, write_room
from magk_env.jit import Floats, Record, Records, inline, kernel

_WIDEST = SIZES[-1]


def input_size(version: int, derived: bool = True) -> int:
    """Bare inputs, as in weights of format 1, are the observation alone."""
    added = ROOM_FEATURES + (RANGE_FEATURES + ENCOUNTER_FEATURES) * (version >= 2)
    return SIZES[version] + added * derived


def _mirror() -> tuple[Floats, Floats]:
    """For each number of an observation: where it comes from in a mirror, and with what sign."""
    sources, signs = np.arange(_WIDEST, dtype=np.float32), np.ones(_WIDEST, np.float32)
    for name in ("rays", "rays_up", "rays_down"):
        sources.view(LATEST)[name] = sources.view(LATEST)[name][:, ::-1]
    for name in ("slot", "slot_heading", "slot_path", "leader_path", "obstacles", "drift"):
        signs.view(LATEST)[name][..., 1] = -1
    for name in ("aircraft", "traffic"):
        signs.view(LATEST)[name][..., [1, 4]] = -1
    return sources.astype(int), signs


_SOURCES, _SIGNS = _mirror()


@kernel
def write_features(size: int, seen: Floats, fields: Records, inputs: Floats, sides: Floats) -> None:
    """Fill in `inputs` from the first `size` numbers of each row of `seen`, which it changes.

    `seen` has room for the latest version, and `fields` is another view of it. A follower on the
    leader's right sees the world in a mirror, so that one policy serves both sides. Its side is
    then -1, by which its turn must be multiplied. Bare inputs get the observation as it is.
    """
    derived = inputs.shape[1] > size
    for row in range(len(seen)):
        raw, out = seen[row], inputs[row]
        sides[row] = _side(fields[row]) if derived else 1.0
        for index in range(size):
            out[index] = raw[_SOURCES[index]] * _SIGNS[index] if sides[row] < 0 else raw[index]
        if derived:
            for index in range(size):
                raw[index] = out[index]
            write_room(fields[row], out[size:])
            if size == _WIDEST:
                write_ranges(fields[row], out[size + ROOM_FEATURES :])
                write_encounters(fields[row], out[size + ROOM_FEATURES + RANGE_FEATURES :])


@inline
def _side(seen: Record) -> float:
    x, y = seen.slot[0] - seen.leader_path[NOW, 0], seen.slot[1] - seen.leader_path[NOW, 1]
    return -1.0 if y * seen.slot_heading[0] - x * seen.slot_heading[1] < -0.01 else 1.0


def widened(observations: Floats) -> tuple[Floats, Records]:
    """A copy with room for the latest version, as numbers and as records."""
    seen = np.zeros((len(observations), _WIDEST), np.float32)
    seen[:, : observations.shape[1]] = observations
    return seen, np.ndarray(len(seen), LATEST, seen)


def features_of(observations: Floats, derived: bool = True) -> tuple[Floats, Floats]:
    """The inputs and the side for each row of observations."""
    count, size = observations.shape
    inputs = np.empty((count, input_size(SIZES.index(size), derived)), np.float32)
    write_features(size, *widened(observations), inputs, sides := np.empty(count, np.float32))
    return inputs, sides
