"""Gatekeeper on a simulator that shares no code with this project.

The plant lags in turn and speed, flies in a wind that never holds still, and reports noisy float32
states. A test flight gives the bounds, and the filter then keeps a reckless team safe in it.
"""

import numpy as np
from scipy.integrate import solve_ivp

from magk_env import Mission, load_scenario
from magk_safety import SafetyFilter, fit_bounds

DT, LAG, SENSOR = 0.5, 0.1, 0.005  # s, s and m


class Plant:
    """Rows of x, y, z, heading, turn rate and speed."""

    def __init__(self, poses):
        self.state = np.column_stack([poses, np.tile([0, 0.8], (len(poses), 1))])
        self.time, self.random = 0.0, np.random.default_rng(0)

    def measure(self):
        noise = self.random.uniform(-1, 1, (len(self.state), 4)) * [*[SENSOR / 2] * 3, 0.001]
        return (self.state[:, :4] + noise).astype(np.float32)

    def fly(self, actions):
        """Returns the true places at ten times within the step."""
        turn, speed = 0.1 * actions[:, 0], 0.8 + 0.2 * actions[:, 2]
        climb = np.radians(np.where(actions[:, 1] > 0, 20, 15) * actions[:, 1])

        def rates(time, flat):
            *_, heading, turning, moving = flat.reshape(-1, 6).T
            x = moving * np.cos(climb) * np.cos(heading) + 0.03 + 0.02 * np.sin(time / 3)
            y = moving * np.cos(climb) * np.sin(heading) + 0.03 * np.cos(time / 7)
            z, lags = moving * np.sin(climb), ((turn - turning) / LAG, (speed - moving) / LAG)
            return np.column_stack([x, y, z, turning, *lags]).ravel()

        times = np.linspace(self.time, self.time + DT, 11)
        flown = solve_ivp(rates, times[[0, -1]], self.state.ravel(), t_eval=times, rtol=1e-7)
        path = flown.y.T.reshape(len(times), -1, 6)
        self.time, self.state = times[-1], path[-1]
        return path[1:, :, :3]


# A test flight in open air, on all headings, swinging each control between its limits.
world = load_scenario("windy/0")
plant = Plant([(0, 0, 0, heading) for heading in np.radians([0, 90, 180, 270])])
tests, log = np.repeat(plant.random.choice([-1, 1], (40, 4, 3)), 4, axis=0), [plant.measure()]
for actions in tests:
    plant.fly(actions)
    log.append(plant.measure())
scenario = fit_bounds(Mission(world, DT), log, tests, sensor=SENSOR)
print("wind:", scenario.wind, "\nnoise:", scenario.noise)

# The mission, with each follower making for the nearest cylinder.
mission = Mission(scenario, DT)
gate, plant = SafetyFilter(mission), Plant(mission.slots())
centers = np.array([obstacle.center for obstacle in world.obstacles])
radii = np.array([obstacle.radius for obstacle in world.obstacles])
places, lapses = [], 0
for _ in range(mission.steps):
    states = plant.measure()
    towards = centers - states[:, None, :2]
    x, y = towards[[0, 1], np.linalg.norm(towards, axis=2).argmin(axis=1)].T
    wanted = np.column_stack([5 * np.sin(np.arctan2(y, x) - states[:, 3]), [0, 0], [1, 1]])
    places.extend(plant.fly(gate.filter(states, wanted)))
    lapses += sum(gate.lapsed())

places = np.array(places)
clearance = (np.linalg.norm(places[:, :, None, :2] - centers, axis=-1) - radii).min()
apart = np.linalg.norm(places[:, 0] - places[:, 1], axis=-1).min()
print(f"least clearance {clearance:.2f} m, least separation {apart:.2f} m, {lapses} lapses")
assert 0 < clearance < 1
assert apart > world.separation
assert lapses == 0
