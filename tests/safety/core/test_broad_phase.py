import numpy as np

from magk_env import (
    Mission,
)
from magk_env.geometry.motion import states_at, trajectory
from magk_env.geometry.track import alone
from magk_env.jit import kernel
from magk_safety.core import broad_phase
from worlds import straight


def test_the_broad_phase_never_rules_out_a_close_approach():
    random, world, narrowed = np.random.default_rng(0), Mission(straight()).world, 0
    times, marks = np.linspace(3, 80, 800), np.zeros(2, broad_phase.SAMPLES)
    in_doubt = kernel(broad_phase.in_doubt.function)
    for _ in range(300):
        rows = random.uniform([5, -0.1, -0.2, 1], [20, 0.1, 0.3, 1], (2, 16, 4))
        paths = [trajectory(random.normal(0, [20, 20, 2, 3]), each) for each in rows]
        for mark, path in zip(marks, paths, strict=True):
            broad_phase.take_samples(
                mark, world, alone(path), random.uniform(0, 3), random.uniform(50, 300)
            )
        start, end = in_doubt(world, *marks, 9.0, 3.0, 80.0)
        apart = np.linalg.norm(
            np.subtract(*(states_at(path, times)[:, :3] for path in paths)), axis=1
        )
        assert np.all((apart >= 9) | ((start <= times) & (times <= end)))
        narrowed += end - start < 40
    assert narrowed > 100
