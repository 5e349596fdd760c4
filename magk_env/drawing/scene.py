"""What every picture of a flight shows, as plain arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from magk_env.errors import printable
from magk_env.flight import Flight
from magk_env.geometry.obstacles import Shape
from magk_env.jit import Floats
from magk_env.mission import Mission

LEADER, OBSTACLE, TRAFFIC, WIND = "#222222", "#9aa5b1", "#e0409a", "#5b7fa6"
COMMITMENT, INTERVENTION, VIOLATION = "#009e73", "#7b3294", "#d62728"
_FOLLOWERS = ("#0072b2", "#e69f00", "#56b4e9", "#8c6d31", "#cc79a7", "#a6a600")
_SIDES = 28
IN_FULL, MOST = 2, 12  # flights in one replay or animation, and in one figure


class Pane(NamedTuple):
    flight: Flight
    name: str
    view: Floats  # its lowest and highest corner
    verdict: str


class Spell(NamedTuple):
    """Steps in a row at which a filter changed one follower's action, for one reason."""

    follower: int
    time: float
    until: float
    reason: str


def panes(flights: list[Flight], names: list[str]) -> list[Pane]:
    """Flights through the same world get the same view."""
    views = np.array([extent(each) for each in flights])
    if all(each.mission.scenario == flights[0].mission.scenario for each in flights):
        views[:] = views[:, 0].min(axis=0), views[:, 1].max(axis=0)
    titles = [printable(name, lines=False) for name in names]
    return list(map(Pane, flights, titles, views, map(_verdict, flights)))


def _verdict(flight: Flight) -> str:
    count, figures = len(flight.violations), flight.figures()
    words = f"{count:,} violation{'s' * (count > 1)}" if count else "safe"
    words += f", formation error {figures.formation_error:.3g} m"
    changed = f", {100 * figures.intervention_rate:.3g}% of actions changed"
    return words + changed * bool(flight.interventions)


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


def spells(flight: Flight) -> list[Spell]:
    runs: list[Spell] = []
    dt = flight.mission.dt
    for step, follower, reason in sorted(flight.interventions, key=lambda i: (i.follower, i.step)):
        spell = Spell(follower, step * dt, (step + 1) * dt, reason)
        if runs and (runs[-1].follower, *runs[-1][2:]) == (follower, spell.time, reason):
            spell = spell._replace(time=runs.pop().time)
        runs.append(spell)
    return runs


def violated(flight: Flight) -> Floats:
    """(violations, 3): where each began."""
    places, dt = np.empty((len(flight.violations), 3)), flight.mission.dt
    for place, each in zip(places, flight.violations, strict=True):
        step = min(int(each.time / dt + 1e-9), len(flight.controls) - 1)
        before, after = flight.states[step : step + 2, each.follower, :3]
        place[:] = before + np.nan_to_num(after - before) * (each.time / dt - step)
    return places


def aircraft_size(mission: Mission) -> float:
    """Metres: as long as an aircraft can be drawn without touching its neighbour."""
    places = np.vstack([np.zeros(3), mission.world.offsets])
    gaps = np.linalg.norm(places - places[:, None], axis=-1)
    return float(0.6 * gaps[gaps > 0].min(initial=mission.world.vehicle.turn_radius))


def rings(shape: Shape, view: Floats) -> Floats:
    """(levels, corners, 3): horizontal outlines from bottom to top, cut to the view's heights."""
    (x0, y0, z0), (x1, y1, z1) = shape.low, shape.high
    outline = np.array(shape.outline or [(x1, y1), (x0, y1), (x0, y0), (x1, y0)])
    center = outline.mean(axis=0)
    heights, widths, outline = np.array([z0, z0, z1, z1]), np.array([0, 1, 1, 0]), outline - center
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


def visible(mission: Mission, view: Floats) -> dict[int, Floats]:
    """By number, the rings of each obstacle that reaches into the view, seen from above."""
    obstacles = mission.scenario.obstacles
    solids = mission.world.solids[: len(obstacles)]
    growth = (solids["disc"] + solids["ball"])[:, None]
    seen = (solids["high"] + growth >= view[0]) & (solids["low"] - growth <= view[1])
    numbers = np.flatnonzero(seen[:, :2].all(axis=1)).tolist()
    return {number: rings(obstacles[number].shape(), view) for number in numbers}


def standing(mission: Mission, view: Floats) -> dict[int, Floats]:
    """Those of them that are not wholly above or below it."""
    shapes = visible(mission, view).items()
    return {number: shape for number, shape in shapes if np.ptp(shape[..., 2]) > 0}


def footprint(shape: Floats) -> Floats:
    """The widest ring, seen from above."""
    return np.asarray(shape[np.ptp(shape[..., 0], axis=1).argmax(), :, :2])


def faces(shape: Floats, view: Floats) -> Floats:
    """(faces, 4, 3): the quadrilaterals between neighbouring rings, cut to the view."""
    turned = np.roll(shape, -1, axis=1)
    quads = np.stack([shape[:-1], turned[:-1], turned[1:], shape[1:]], 2).reshape(-1, 4, 3)
    return np.asarray(np.clip(quads, view[0], view[1]))
