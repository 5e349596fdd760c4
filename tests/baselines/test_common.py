"""What the baselines share."""

import numpy as np
import pytest

import oracle
from magk_baselines.common.route import Route
from magk_env import (
    Mission,
    load_scenario,
)


@pytest.mark.parametrize("world", ["city-train/2", "gate-train/0", "dense-train/0"])
def test_the_route_is_clear_where_the_slots_are_not(world):
    mission = Mission(load_scenario(world))
    route, steps = Route(mission, 0.05), range(mission.steps)
    places = []
    for step in steps:
        route.update(mission.snapshot(step, mission.slots(step)))
        now = np.array([step * mission.dt])
        places.append([route.states(now, each)[0] for each in range(mission.followers)])

    def clearance(states):
        table = mission.scenario.to_dict()
        gaps = [oracle.gap_to(each, np.array(states)[..., :3]).min() for each in table["obstacles"]]
        return min(gaps) - mission.scenario.keep_clear

    assert clearance([mission.slots(step) for step in steps]) < 0 < clearance(places)
