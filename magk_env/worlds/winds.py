"""Putting any scenario into wind."""

import math
from contextlib import suppress

import numpy as np

from magk_env.errors import InputError
from magk_env.files.scenario import Scenario
from magk_env.leader.routing import leader_limits, leader_path, with_leader, with_leader_path
from magk_env.mission import Mission
from magk_env.worlds.suites import ScenarioLike, load_scenario


def with_wind(
    scenario: ScenarioLike,
    horizontal: float = 0.0,
    vertical: float = 0.0,
    *,
    position: float = 0.0,
    heading_deg: float = 0.0,
    dt: float | None = None,
) -> Scenario:
    """The scenario with these bounds, and its leader planned again to leave a reserve for them.

    A leader with no goal keeps its path if it can, at the new speed, and else makes for its end.

    Args:
        scenario: A built-in world such as "paper/17", a file, or a `Scenario`.
        horizontal, vertical: Bounds on the wind, in m/s.
        position, heading_deg: Bounds on the error of a measured state, in metres and degrees.
        dt: The step at which it will be flown, if that is longer than the default.

    Raises:
        InputError: The vehicle cannot hold this wind, or the leader has no path.
    """
    old = load_scenario(scenario)
    tables = {
        "wind": {"horizontal": horizontal, "vertical": vertical},
        "noise": {"position": position, "heading_deg": heading_deg},
    }
    given = {key: table if any(table.values()) else None for key, table in tables.items()}
    new = with_leader(Scenario.from_dict(old.to_dict() | given, old.name), speed=None)
    if old.leader.goal is None:
        path = leader_path(with_leader_path(old), old.scenery(), old.legs(), None)
        *goal, heading = path.states(np.array([path.duration]))[0].tolist()
        limits = leader_limits(with_leader(new, segments=None), dt)[0]
        pace = limits.speed_max / path.limits.speed_max
        rows = np.array(old.leader.segments) * [1 / pace, pace, 1]
        kept = with_leader(new, segments=tuple(map(tuple, rows.tolist())), speed=limits.speed_max)
        with suppress(InputError):
            tube, leader = leader_limits(kept, dt)[1], Mission(kept, dt).leader
            if not any(given.values()) or (tube and leader.first_touch(tube)[0] > leader.duration):
                return kept
        new = with_leader(new, goal=tuple(goal), goal_heading_deg=math.degrees(heading))
    return with_leader_path(with_leader(new, segments=None), dt=dt)
