"""Keep JSBSim's Cessna 172 safe among towers, by handing its autopilot a reference.

It needs pip install ".[jsbsim]". The aircraft shares no dynamics with this project. Test flights
give the tracking bounds, and the filter then keeps a reckless team clear in a wind of 10 m/s.
Level vectors are complex numbers, east + i north.
"""

import cmath
import math
from typing import NamedTuple

import jsbsim
import numpy as np

from magk_env import Mission, Scenario, load_scenario, observation_fields
from magk_safety import ReferenceFilter, fit_tracking

FOOT, GRAVITY = 0.3048, 9.81
EAST, NORTH = 6_378_137, 6_335_439  # m in a radian of longitude and of latitude, at the equator
DT, TICK, FRAMES = 0.5, 0.1, 12  # s a step, s a tick of the autopilot, and JSBSim's steps in a tick
PREVIEW = 2.0  # s by which the reference is fixed ahead of the aircraft
AHEAD = np.array([0.0, 0.1, 0.4, 0.7, 1.0, 1.3])  # s along the path at which the autopilot looks

TEAM = {
    "separation": 50,
    "keep_clear": 6,  # to the filter an aircraft is a point, and half the wingspan is 5.5 m
    "offsets": [[-150, 250, 0], [-150, -250, 0]],
    "vehicle": {"turn_radius": 500, "climb_deg": [-2, 2], "speed": [41, 49]},
}
LEADER = {"start": [0, 0, 500], "speed": 45}  # below top speed, so that followers can catch up


class Cessna:
    """The aircraft, and an autopilot that steers by the path and keeps time with the throttle."""

    def __init__(self, start, wind):
        x, y, z, heading, _, _, speed = start
        self.velocity = cmath.rect(speed, heading)  # over the ground
        air = self.velocity - wind
        jsbsim.FGJSBBase().debug_lvl = 0
        self.model = model = jsbsim.FGFDMExec(None)
        model.load_model("c172p")
        model["ic/long-gc-rad"], model["ic/lat-geod-rad"] = x / EAST, y / NORTH
        model["ic/h-sl-ft"], model["ic/vt-fps"] = z / FOOT, abs(air) / FOOT
        model["ic/psi-true-rad"] = math.pi / 2 - cmath.phase(air)
        model.run_ic()
        model["propulsion/set-running"], model["fcs/mixture-cmd-norm"] = -1, 1
        model["simulation/do_simple_trim"] = 1
        # It was trimmed in still air, and now takes on the wind along with the air around it.
        model["ic/ve-fps"], model["ic/vn-fps"] = (
            self.velocity.real / FOOT,
            self.velocity.imag / FOOT,
        )
        model.run_ic()
        model["atmosphere/wind-east-fps"] = wind.real / FOOT
        model["atmosphere/wind-north-fps"] = wind.imag / FOOT
        self.elevator, self.throttle = 0.0, model["fcs/throttle-cmd-norm"]  # two integrators
        self.abeam = 0.0  # the time at which the reference passes the aircraft's present place

    def place(self):
        model = self.model
        x, y = EAST * model["position/long-gc-rad"], NORTH * model["position/lat-geod-rad"]
        return x, y, model["position/h-sl-meters"]

    def steer(self, time, path):
        """`path` has the reference's rows at the times `abeam + AHEAD`."""
        model, (x, y, z) = self.model, self.place()
        velocity = FOOT * complex(model["velocities/v-east-fps"], model["velocities/v-north-fps"])
        rise, airspeed = FOOT * model["velocities/h-dot-fps"], FOOT * model["velocities/vt-fps"]
        nose = cmath.rect(1, math.pi / 2 - model["attitude/psi-rad"])
        tangent, speeds = cmath.rect(1, path[0, 3]), path[:, 6]

        # In the frame of the path, forward + i left: the offset, and the acceleration to remove it.
        off, moving = complex(x - path[0, 0], y - path[0, 1]) / tangent, velocity / tangent
        behind = (time - self.abeam) * speeds[0] - off.real
        hurry = 0.1 * behind + 0.5 * (speeds[1] - moving.real)
        forward = speeds[4] - speeds[0] + hurry
        left = moving.real**2 * (path[1:, 4] / speeds[1:]).mean() - 0.3 * off.imag - moving.imag
        wanted = complex(forward, left) * tangent / nose  # and now in that of the aircraft
        # A climbing turn into the wind takes more than full power, so height is traded for speed.
        too_low = path[0, 2] - z
        wanted_rise = moving.real * math.sin(path[1:, 5].mean()) + 0.2 * too_low - 5 * hurry
        self.abeam = max(self.abeam + (off.real + moving.real * TICK) / speeds[0], 0.0)

        bank, roll = -math.atan(np.clip(wanted.imag / GRAVITY, -1, 1)), model["attitude/phi-rad"]
        model["fcs/aileron-cmd-norm"] = 6 * (bank - roll) - model["velocities/p-rad_sec"]
        model["fcs/rudder-cmd-norm"] = -2 * model["aero/beta-rad"]

        too_flat = (wanted_rise - rise) / airspeed
        self.elevator -= 0.25 * too_flat * TICK
        damping = 1.2 * model["velocities/thetadot-rad_sec"]
        model["fcs/elevator-cmd-norm"] = self.elevator - 5 * too_flat + damping

        gained, self.velocity = ((velocity - self.velocity) / TICK / nose).real, velocity
        too_weak = wanted.real - gained + GRAVITY * too_flat + 0.03 * too_low
        self.throttle = np.clip(self.throttle + 0.9 * too_weak * TICK, 0, 1)
        model["fcs/throttle-cmd-norm"] = np.clip(self.throttle + 0.5 * too_weak, 0, 1)


class Log(NamedTuple):
    """At JSBSim's own step, for the followers and then the leader, which is a Cessna too."""

    times: np.ndarray
    reference: np.ndarray
    places: np.ndarray
    lapses: int  # ticks at which an aircraft was outside the tracking bounds


def fly(mission, act, wind, lookahead=None):
    """`act` gives the team's actions from a snapshot."""
    guide = ReferenceFilter(mission, lookahead)
    team = [Cessna(start, wind) for start in guide.reference([0], leader=True)[0]]
    places, lapses = [[each.place() for each in team]], 0
    for time in np.arange(round(mission.steps * DT / TICK)) * TICK:
        while guide.time < max(time, *(each.abeam for each in team)) + PREVIEW:
            guide.step(act(guide.snapshot()))
        lapses += any(guide.lapsed(time, places[-1]))
        for index, each in enumerate(team):
            each.steer(time, guide.reference(each.abeam + AHEAD, leader=True)[:, index])
        for _ in range(FRAMES):
            for each in team:
                each.model.run()
            places.append([each.place() for each in team])
    times = np.arange(len(places)) * TICK / FRAMES
    return Log(times, guide.reference(times, leader=True), np.array(places), lapses)


def measure_tracking(winds):
    """In open air and in each wind, hold the hardest manoeuvres, and then thrash the controls."""
    hardest = [(1, 1, 1), (-1, -1, -1), (-1, 1, 1), (1, -1, -1), (1, 1, 1), (-1, -1, 1)]
    unknown = {"across": 0, "vertical": 0, "along": 0, "acceleration": 0.4}
    leader = LEADER | {"segments": [[720 * DT, 0, 0]]}
    alone = TEAM | {"offsets": [[0, 4000, 0]], "leader": leader, "tracking": unknown}
    mission, random, logs = Mission(Scenario.from_dict(alone), DT), np.random.default_rng(0), []
    for wind in winds:
        thrashing = np.repeat(random.choice([-1, 1], (100, 3)), random.integers(1, 8, 100), axis=0)
        actions = iter([*np.repeat(hardest, 80, axis=0), *thrashing])
        logs.append(fly(mission, lambda team, actions=actions: [next(actions)], wind))
    reference = np.hstack([log.reference for log in logs])
    flown = np.hstack([log.places for log in logs])
    return fit_tracking(mission, logs[0].times, reference, flown, factor=1.5)


def among_towers(world, tracking):
    """A world like those of the `paper` suite, 50 times as large."""
    towers = [
        {"type": "cylinder", "center": [50 * x for x in each.center], "radius": 50 * each.radius}
        for each in load_scenario(world).obstacles
    ]
    leader = LEADER | {"goal": [5000, 5000, 600]}
    table = TEAM | {"leader": leader, "obstacles": towers, "tracking": tracking}
    return Mission(Scenario.from_dict(table), DT)


def least_gaps(mission, places):
    """The least metres from any aircraft's centre to a tower, and to another aircraft."""
    towers = mission.scenario.obstacles
    clear = [
        np.linalg.norm(places[..., :2] - each.center, axis=-1) - each.radius for each in towers
    ]
    return np.min(clear), np.linalg.norm(places - np.roll(places, 1, axis=1), axis=-1).min()


def reckless(team):
    """Straight at the nearest tower, at top speed."""
    forward, left = observation_fields(team.observations)["obstacles"][:, 0, :2].T
    return np.column_stack([5 * np.arctan2(left, forward), [0, 0], [1, 1]])


if __name__ == "__main__":
    tracking = measure_tracking([10, 10j, -10, -10j])
    print("tracking:", {name: round(value, 1) for name, value in tracking.items()})
    mission = among_towers("train/0", tracking)
    log = fly(mission, reckless, wind=6 - 8j)
    clearance, apart = least_gaps(mission, log.places)
    print(f"least clearance {clearance:.1f} m, least separation {apart:.0f} m, {log.lapses} lapses")
    assert 0 < clearance - TEAM["keep_clear"] < 3 * tracking["across"]
    assert apart > TEAM["separation"]
    assert log.lapses == 0
