"""Traffic that is aimed at a team, in a world of the paper's scale whose leader is planned."""

import math
from itertools import cycle, islice, product
from typing import NamedTuple

import numpy as np

from magk_env.files.scenario import Scenario
from magk_env.files.traffic import TrafficTrack
from magk_env.geometry.spacing import Spacing
from magk_env.geometry.traffic import Berth, arrange_traffic
from magk_env.jit import Floats
from magk_env.leader.planner import NoPathError
from magk_env.mission import Mission
from magk_env.toolkit import Toolkit

Range = tuple[float, float]


class Encounter(NamedTuple):
    """The ranges from which a straight and level track is drawn."""

    angle: Range  # radians, to either side of the heading of what it is aimed at
    speed: Range  # m/s
    before: Range = (20, 20)  # seconds for which it is present, before the meeting
    after: Range = (20, 20)


ENCOUNTERS = {
    "crossing": Encounter((1.0, 2.1), (0.5, 2.0)),
    "head-on": Encounter((math.pi - 0.2, math.pi), (0.5, 1.5)),
    "overtaking": Encounter((0.0, 0.2), (1.5, 2.5)),
    "hovering": Encounter((0.0, 0.0), (0.0, 0.0), (2, 8), (3, 10)),
}
ALONGSIDE = (
    Encounter((0.0, 0.0), (0.2, 0.5), (30, 30), (30, 30)),
    Encounter((math.pi, math.pi), (0.2, 0.5), (30, 30), (30, 30)),
)
SEPARATION = 2.0  # m
FIRST, LAST = 25.0, 10.0  # seconds from the start to any meeting, and from it to the goal
TRAIL = 4.0, 15.0  # seconds behind the leader
_LEADERS_BERTH = Berth(1.25, 0.0, 0.0)
_TRIES = 2000


def with_encounters(scenario: Scenario, count: int, random: np.random.Generator) -> Scenario:
    """With `count` tracks: each encounter in turn at a slot, then each at the leader's trail."""
    if not count:
        return scenario
    mission, aims = Mission(scenario), cycle(product(("slot", "trail"), ENCOUNTERS))
    tracks = tuple(_clear_track(mission, *aim, random) for aim in islice(aims, count))
    return scenario.model_copy(update={"traffic": tracks})


def _clear_track(
    mission: Mission, target: str, kind: str, random: np.random.Generator
) -> TrafficTrack:
    """It is drawn again if it passes through an obstacle, or near the leader."""
    kit, name = Toolkit(mission), f"{kind} at {target}"
    for _ in range(_TRIES):
        time = random.uniform(FIRST, mission.leader.duration - LAST)
        if target == "slot":
            state = kit.slots(time)[random.integers(mission.followers)]
        else:
            state = mission.leader.states(np.array([time - random.uniform(*TRAIL)]))[0]
        points = _through(state, time, ENCOUNTERS[kind], random)
        places = np.linspace(points[0, 1:], points[1, 1:], 100)
        if kit.distances(places)[0].min() < math.dist(places[0], places[1]) / 2:
            continue
        legs = arrange_traffic([points], [Spacing(SEPARATION, 1.0)], mission.leader.speed)
        if mission.leader.first_meeting(legs, _LEADERS_BERTH)[1] < 0:
            return TrafficTrack(name=name, points=points.tolist(), separation=SEPARATION)
    raise NoPathError(f"there is no room for a track {name}")


def with_intruders(scenario: Scenario, count: int, random: np.random.Generator) -> Scenario:
    """With `count` volumes that cover a slot, just clear of the leader. Every third moves."""
    mission = Mission(scenario)
    tracks = tuple(_volume(mission, number % 3 == 2, random) for number in range(count))
    return scenario.model_copy(update={"traffic": tracks})


def _volume(mission: Mission, moves: bool, random: np.random.Generator) -> TrafficTrack:
    end = mission.leader.duration
    for _ in range(_TRIES):
        stray, speed = round(random.uniform(6, 10), 1), round(random.uniform(0.1, 0.3), 2)
        time = random.uniform(2 * FIRST, end - LAST)
        state = mission.leader.states(np.array([time]))[0]
        aside = random.choice([-1, 1]) * (stray + SEPARATION + random.uniform(0.6, 2))
        state[:2] += aside * np.array([-math.sin(state[3]), math.cos(state[3])])
        standing = Encounter((0, 0), (0, 0), (time, time), (end - time, end - time))
        points = _through(state, time, ALONGSIDE[random.integers(2)] if moves else standing, random)
        legs = arrange_traffic([points], [Spacing(SEPARATION + stray, 1.0)], mission.leader.speed)
        if mission.leader.first_meeting(legs, Berth(1.0, 0.5, 0.5))[1] < 0:
            name, bounds = "moving" if moves else "standing", {"stray": stray, "stray_speed": speed}
            return TrafficTrack(name=name, points=points.tolist(), separation=SEPARATION, **bounds)
    raise NoPathError("there is no room for an intruder")


def _through(
    state: Floats, time: float, encounter: Encounter, random: np.random.Generator
) -> Floats:
    """The two points of a track that is at this place at this time."""
    angle, speed, before, after = (random.uniform(*each) for each in encounter)
    heading = state[3] + random.choice([-1, 1]) * angle
    rates = [1, speed * math.cos(heading), speed * math.sin(heading), 0]
    return np.asarray(np.append(time, state[:3]) + np.outer([-before, after], rates)).round(3)
