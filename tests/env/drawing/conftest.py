import pytest

from magk_env import fly, parallel_env
from pictures import WORLD, guarded


@pytest.fixture(scope="module")
def alone():
    return fly(parallel_env(WORLD), lambda seen: [0, 0, 1])


@pytest.fixture(scope="module")
def saved():
    return guarded(WORLD)
