import numpy as np
import pytest

from magk_env import InputError, Mission, parallel_env
from magk_safety import fit_bounds
from worlds import windy


def test_bounds_fitted_to_a_log_cover_the_weather_that_made_it():
    world = windy(
        leader={"start": [0, 0, 0], "segments": [[200, 0, 0]]},
        wind={"horizontal": 0.06, "vertical": 0.02},
    )
    env, random = parallel_env(world, weather="steady"), np.random.default_rng(0)
    env.reset(seed=0)
    states, actions = [env.snapshot.states], random.uniform(-1, 1, (400, 2, 3))
    for each in actions:
        env.step(env.by_agent(each))
        states.append(env.snapshot.states)
    fitted = fit_bounds(Mission(world), states, actions, factor=1)
    assert 0.06 <= fitted.wind.horizontal < 0.066
    assert 0.02 <= fitted.wind.vertical < 0.025
    assert 0.009 < fitted.noise.position < 0.02
    assert fitted.noise.heading_deg == pytest.approx(0.1, rel=0.02)
    assert fitted.keep_clear == fitted.noise.position
    with pytest.raises(InputError, match="too far from the model"):
        fit_bounds(Mission(world), states, -actions)
    with pytest.raises(InputError, match="a log is states"):
        fit_bounds(Mission(world), states, actions[1:])
