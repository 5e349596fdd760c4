import pytest


def seeds(quick, every):
    """Parameters from 0 up to `every`, of which those from `quick` on are marked slow."""
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(every)]
