"""A wedge loses a follower, gains another and becomes a column, behind gatekeeper."""

import numpy as np

from magk_baselines import Tracker
from magk_env import Scenario, fly, load_scenario, parallel_env
from magk_env.formations import column, wedge
from magk_safety import Gatekeeper

changes = [
    {"type": "leave", "time": 50, "follower": 0},
    {"type": "join", "time": 80, "follower": 3},
    {"type": "offsets", "time": 130, "offsets": column(4, 5.0)},
]
table = load_scenario("paper/0").to_dict() | {"offsets": wedge(4, 4.0), "changes": changes}

policy = Tracker()
flight = fly(Gatekeeper(parallel_env(Scenario.from_dict(table))), policy)

in_the_air = ~np.isnan(flight.states[..., 0])
print("at the start:", np.flatnonzero(in_the_air[0]), "at the end:", np.flatnonzero(in_the_air[-1]))
assert in_the_air[[0, -1]].tolist() == [[True, True, True, False], [False, True, True, True]]
assert flight.figures().safe
