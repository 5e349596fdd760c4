"""Bounds on wind and noise that explain a log of someone else's plant."""

import math

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.files.scenario import Scenario
from magk_env.geometry.motion import Control, flown, make_pose
from magk_env.geometry.vehicle import to_control
from magk_env.jit import Floats
from magk_env.mission import Mission, as_numbers, check_mission
from magk_env.tracking.reserve import Manoeuvres, reserved, shortfall
from magk_env.tracking.tube import Disturbance, demand
from magk_env.worlds.winds import with_wind
from magk_safety.fitting.conventions import other_convention
from magk_safety.fitting.coverage import (
    check_allowances,
    lacking_for_actions,
    lacking_headings,
    require_complete,
)
from magk_safety.fitting.lags import CONTROLS, find_lags, lagged

_WINDOWS = (0, 1, 2, 4, 8, 16)  # steps on each side, over which a residual is averaged


def fit_bounds(
    mission: Mission,
    states: ArrayLike,
    actions: ArrayLike,
    *,
    sensor: float = 0.0,
    factor: float = 1.25,
    allow_incomplete: bool = False,
) -> Scenario:
    """The mission's scenario, with bounds under which the model could have given this log.

    Lag and other model error count as wind where they last, and as noise where they pass. The plant
    is then only near the model aircraft that the filter keeps safe, so the separation and
    `keep_clear` are widened by that distance. The leader is planned again, as by `with_wind`.

    Args:
        mission: Gives the vehicle and the log's step length.
        states: (steps + 1, aircraft, 4), measured as the filter will get them: metres, with z up,
            and radians from x towards y.
        actions: (steps, aircraft, 3). They should swing each control between its limits.
        sensor: The most metres by which a measured position is off.
        factor: Multiplies each bound, since a log seldom holds the worst case.
        allow_incomplete: Accept a log that misses a control's limit, or a wide range of headings.

    Raises:
        InputError: The log is incomplete, or the vehicle cannot hold any bounds that explain it.
            The message names the cause: other units or axes, a control that lags, or the wind.
    """
    check_mission(mission)
    states, actions = as_numbers(states, "states"), as_numbers(actions, "actions")
    steps = len(actions) if actions.ndim == 3 else 0
    if steps < 2 or actions.shape[2] != 3 or states.shape != (steps + 1, actions.shape[1], 4):
        raise InputError(
            "a log is states (steps + 1, aircraft, 4) and actions (steps, aircraft, 3) of at least "
            f"2 steps, not {states.shape} and {actions.shape}"
        )
    if not (states.size and np.isfinite(states).all() and np.isfinite(actions).all()):
        raise InputError("a log must have an aircraft, and be finite")
    check_allowances(sensor, factor)

    vehicle, dt = mission.world.vehicle, mission.dt
    controls = np.array([[to_control(vehicle, action) for action in row] for row in actions])
    bounds = _cheapest(mission, _explanations(states, controls, dt, factor))
    if bounds is None:
        cause = other_convention(states, controls, dt) or _cause(mission, states, controls, factor)
        raise InputError(f"this log is too far from the model: {cause}")
    lacking = lacking_for_actions(vehicle, controls) + lacking_headings(states[..., 3])
    require_complete(lacking, allow_incomplete)
    scenario, apart = mission.scenario, bounds.position + sensor
    wide = 1 + 2 * apart / min(scenario.separation, scenario.separation_vertical or math.inf)
    roomier = {
        "keep_clear": scenario.keep_clear + apart,
        "separation": scenario.separation * wide,
        "separation_vertical": scenario.separation_vertical and scenario.separation_vertical * wide,
    }
    return with_wind(
        scenario.model_copy(update=roomier),
        bounds.horizontal,
        bounds.vertical,
        position=bounds.position,
        heading_deg=math.degrees(bounds.heading),
        dt=mission.dt,
    )


def _explanations(states: Floats, controls: Floats, dt: float, factor: float) -> list[Disturbance]:
    """Bounds that each explain the log, from the least noise to the least wind."""
    heading, unexplained = _residuals(states, controls, dt)
    return [
        Disturbance(*(factor * each for each in (*_split(unexplained, window, dt), heading)))
        for window in _WINDOWS
        if 2 * window < len(controls)
    ]


def _residuals(states: Floats, controls: Floats, dt: float) -> tuple[float, Floats]:
    """The least bound on heading noise, and the measured places less all that the controls flew."""
    turned = np.cumsum(np.insert(controls[..., 0] * dt, 0, 0, axis=0), axis=0)
    offsets = np.unwrap(states[..., 3] - turned, axis=0)
    headings = turned + (offsets.max(axis=0) + offsets.min(axis=0)) / 2
    moves = np.zeros(states[..., :3].shape)
    for step, aircraft in np.ndindex(controls.shape[:2]):
        pose = make_pose(0.0, 0.0, 0.0, headings[step, aircraft])
        moves[step + 1, aircraft] = flown(pose, Control(*controls[step, aircraft]), dt)[:3]
    return float(np.ptp(offsets, axis=0).max() / 2), states[..., :3] - np.cumsum(moves, axis=0)


def _split(unexplained: Floats, window: int, dt: float) -> tuple[float, float, float]:
    """Bounds on the wind that is their moving average, and on the noise that is the rest."""
    padded = np.pad(unexplained, [(window, window), (0, 0), (0, 0)], "reflect", reflect_type="odd")
    smooth = np.lib.stride_tricks.sliding_window_view(padded, 2 * window + 1, axis=0).mean(axis=-1)
    wind = np.diff(smooth, axis=0) / dt
    return (
        float(np.hypot(wind[..., 0], wind[..., 1]).max()),
        float(np.abs(wind[..., 2]).max()),
        float(np.linalg.norm(unexplained - smooth, axis=-1).max()),
    )


def _cheapest(mission: Mission, explanations: list[Disturbance]) -> Disturbance | None:
    """The one that needs the least room around a follower, if the vehicle can hold any."""
    vehicle, dt, rooms = mission.scenario.vehicle.limits(), mission.dt, {}
    for bounds in explanations:
        plan = reserved(vehicle, bounds, dt, None, Manoeuvres())
        if plan and (needs := demand(vehicle, bounds, dt, plan)):
            rooms[bounds] = needs.tube.radius + bounds.position
    return min(rooms, key=rooms.__getitem__, default=None)


def _cause(mission: Mission, states: Floats, controls: Floats, factor: float) -> str:
    """A lag if it lasts a step, or if the log could be held without it. Otherwise the wind."""
    dt, lags = mission.dt, find_lags(states, controls, mission.dt)
    if lags.max() >= dt or _cheapest(
        mission, _explanations(states, lagged(controls, lags, dt), dt, factor)
    ):
        named = (
            f"its {name} by about {lag:.2g} s"
            for name, lag in zip(CONTROLS, lags, strict=True)
            if lag
        )
        return (
            f"the plant lags behind its commands, {' and '.join(named)}, and no bounds on wind can "
            "cover that. Give its autopilot a reference instead, with ReferenceFilter"
        )
    bounds = _explanations(states, controls, dt, factor)[-1]
    return shortfall(mission.scenario.vehicle.limits(), bounds, dt, None, Manoeuvres())
