"""Random numbers inside kernels. A stream is any record with a 64-bit field `key`."""

import math

import numpy as np

from magk_env.jit import Record, inline


@inline
def bits(stream: Record) -> np.uint64:
    """SplitMix64. Each follower has its own stream, so threads cannot change a flight."""
    stream.key += np.uint64(0x9E3779B97F4A7C15)
    mixed = (stream.key ^ (stream.key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint64(mixed ^ (mixed >> np.uint64(31)))


@inline
def uniform(stream: Record) -> float:
    return float(bits(stream) >> np.uint64(11)) / 2.0**53


@inline
def normal(stream: Record) -> float:
    return math.sqrt(-2 * math.log(1 - uniform(stream))) * math.cos(math.tau * uniform(stream))
