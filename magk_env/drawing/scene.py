"""What every picture of a flight shows, as plain arrays."""

import numpy as np
from numpy.typing import NDArray

from magk_env.compiled import Floats
from magk_env.files.flight import Flight
from magk_env.geometry.obstacles import Shape
from magk_env.mission import Mission

LEADER, OBSTACLE, INTERVENTION = "#222222", "#9aa5b1", "#d62728"
_FOLLOWERS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31")
_SIDES = 20


def colour(follower: int) -> str:
    return _FOLLOWERS[follower % len(_FOLLOWERS)]


def leader_line(mission: Mission) -> Floats:
    return mission.leader.states(np.linspace(0, mission.leader.duration, 600))


def extent(flight: Flight) -> Floats:
    """The lowest and highest corner of the view: the flight and what is near it."""
    mission = flight.mission
    scenario, pad = mission.scenario, mission.world.vehicle.turn_radius
    places = np.concatenate([leader_line(mission), flight.states.reshape(-1, 4)])[:, :3]
    flown = np.array([np.nanmin(places, axis=0), np.nanmax(places, axis=0)])
    outwards = np.array([[-pad], [pad]])
    if not scenario.bounds:
        return np.asarray(flown + outwards)
    room = np.array(
        [np.minimum(scenario.bounds[0], flown[0]), np.maximum(scenario.bounds[1], flown[1])]
    )
    return np.asarray(np.clip(flown + 4 * outwards, *(room + outwards / 10)))


def intervened(flight: Flight) -> NDArray[np.bool_]:
    """(steps + 1, followers): whether the step that starts here was changed by a filter."""
    marks = np.zeros(flight.states.shape[:2], bool)
    for step, follower, _ in flight.interventions:
        marks[step, follower] = True
    return marks


def rings(shape: Shape, view: Floats) -> Floats:
    """(levels, corners, 3): horizontal outlines from bottom to top, cut to the view's heights."""
    (x0, y0, z0), (x1, y1, z1) = shape.low, shape.high
    outline = np.array(shape.outline or [(x1, y1), (x0, y1), (x0, y0), (x1, y0)])
    center = outline.mean(axis=0)
    heights, widths, outline = np.array([z0, z1, z1]), np.array([1.0, 1.0, 0.0]), outline - center
    if shape.disc or shape.ball:
        angles = np.linspace(0, 2 * np.pi, _SIDES, endpoint=False)
        outline = (shape.disc + shape.ball) * np.column_stack([np.cos(angles), np.sin(angles)])
    if shape.ball:
        latitudes = np.linspace(-np.pi / 2, np.pi / 2, 9)
        heights, widths = z0 + shape.ball * np.sin(latitudes), np.cos(latitudes)
    points = np.empty((len(heights), len(outline), 3))
    points[..., :2] = center + widths[:, None, None] * outline
    points[..., 2] = np.clip(heights, *view[:, 2])[:, None]
    return points


def visible(mission: Mission, view: Floats) -> list[Floats]:
    """The rings of each obstacle that reaches into the view, seen from above."""
    obstacles = mission.scenario.obstacles
    solids = mission.world.solids[: len(obstacles)]
    growth = (solids["disc"] + solids["ball"])[:, None]
    seen = (solids["high"] + growth >= view[0]) & (solids["low"] - growth <= view[1])
    return [rings(obstacles[each].shape(), view) for each in np.flatnonzero(seen[:, :2].all(1))]


def footprint(shape: Floats) -> Floats:
    """The widest ring, seen from above."""
    return np.asarray(shape[np.ptp(shape[..., 0], axis=1).argmax(), :, :2])


def faces(shapes: list[Floats], view: Floats) -> Floats:
    """(faces, 4, 3): the quadrilaterals between neighbouring rings, cut to the view."""
    quads: list[Floats] = [np.zeros((0, 4, 3))]
    for shape in shapes:
        turned = np.roll(shape, -1, axis=1)
        quads.append(
            np.stack([shape[:-1], turned[:-1], turned[1:], shape[1:]], 2).reshape(-1, 4, 3)
        )
    return np.asarray(np.clip(np.concatenate(quads), view[0], view[1]))
