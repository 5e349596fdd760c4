"""Gatekeeper in your own control loop, with no environment."""

import numpy as np

from magk_env import Mission, load_scenario
from magk_safety import SafetyFilter

mission = Mission(load_scenario("paper/17"))
gate = SafetyFilter(mission)
states = mission.slots()
reasons = set()
for _ in range(mission.steps):
    wanted = np.array([[-0.3, 1, 1], [0.3, 1, 1]])  # steer the followers at each other
    states = mission.advance(states, gate.filter(states, wanted))
    reasons.update(filter(None, gate.reasons()))
    assert np.linalg.norm(states[0, :3] - states[1, :3]) >= mission.scenario.separation

print("gatekeeper stepped in for:", ", ".join(sorted(reasons)))
assert reasons
