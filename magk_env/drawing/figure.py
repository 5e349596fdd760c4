"""The paper's four-panel figure of a flight."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from magk_env.compiled import Floats
from magk_env.drawing import scene
from magk_env.files.flight import Flight
from magk_env.files.storage import PathLike, replacing
from magk_env.mission import Mission, agent_name
from magk_env.sim.measures import deviations, separations

_MARK: dict[str, Any] = {"color": scene.INTERVENTION, "marker": ".", "ls": "", "ms": 4, "zorder": 5}
_NAMED = 6  # followers in the legend, at most


def save_figure(flight: Flight, path: PathLike, title: str = "") -> None:
    """3D view, top view, least separation and deviation, with interventions marked, as a PNG."""
    figure = Figure(figsize=(15, 5.4), layout="constrained")
    grid = figure.add_gridspec(2, 3, width_ratios=[1.1, 1, 1])
    _draw_3d(figure.add_subplot(grid[:, 0], projection="3d", computed_zorder=False), flight)
    top = figure.add_subplot(grid[:, 1])
    draw_top(top, flight)
    _draw_histories(figure.add_subplot(grid[0, 2]), figure.add_subplot(grid[1, 2]), flight)
    figure.legend(
        *top.get_legend_handles_labels(), loc="outside lower center", ncols=9, frameon=False
    )
    figure.suptitle(title, parse_math=False)
    save_png(figure, path)


def save_png(figure: Figure, path: PathLike) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format="png", dpi=100)


def draw_map(axes: Axes, mission: Mission, view: Floats) -> None:
    """Obstacles, walls and the leader from above. Those it is never level with are pale."""
    leader, shapes = scene.leader_line(mission), scene.visible(mission, view)
    for pale, alpha in [(True, 0.25), (False, 0.85)]:
        outlines = [
            scene.footprint(shape)
            for shape in shapes
            if pale
            == (
                shape[..., 2].max() < leader[:, 2].min() or shape[..., 2].min() > leader[:, 2].max()
            )
        ]
        axes.add_collection(
            PolyCollection(outlines, color=scene.OBSTACLE, alpha=alpha, linewidth=0)
        )
    if mission.scenario.bounds:
        low, high = np.array(mission.scenario.bounds)[:, :2]
        axes.add_patch(Rectangle(low, *(high - low), fill=False, color=scene.OBSTACLE, lw=2))
    axes.plot(*leader.T[:2], color=scene.LEADER, lw=1.2, label="leader")
    axes.set(xlim=view[:, 0], ylim=view[:, 1], xlabel="x (m)", ylabel="y (m)", aspect="equal")


def draw_top(axes: Axes, flight: Flight) -> None:
    draw_map(axes, flight.mission, scene.extent(flight))
    slots = flight.slots()
    for follower in range(flight.mission.followers):
        colour, name = scene.colour(follower), agent_name(follower) if follower < _NAMED else None
        axes.plot(*slots[:, follower, :2].T, color=colour, lw=0.8, ls=":")
        axes.plot(*flight.states[:, follower, :2].T, color=colour, lw=1.5, label=name)
    axes.plot([], [], color="grey", lw=0.8, ls=":", label="slot")
    if flight.interventions:
        axes.plot(*flight.states[scene.intervened(flight), :2].T, label="intervention", **_MARK)


def _draw_3d(axes: Any, flight: Flight) -> None:
    view = scene.extent(flight)
    quads = scene.faces(scene.visible(flight.mission, view), view)
    if len(quads):
        axes.add_collection3d(
            Poly3DCollection(quads, color=scene.OBSTACLE, alpha=0.12, linewidth=0)
        )
    axes.plot(*scene.leader_line(flight.mission).T[:3], color=scene.LEADER, lw=1.2)
    for follower in range(flight.mission.followers):
        axes.plot(*flight.states[:, follower, :3].T, color=scene.colour(follower), lw=1.5)
    axes.plot(*flight.states[scene.intervened(flight), :3].T, **_MARK)
    axes.set(xlim=view[:, 0], ylim=view[:, 1], zlim=view[:, 2])
    axes.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    sides = view[1] - view[0]
    axes.set_box_aspect(np.maximum(sides, sides.max() / 4), zoom=0.86)
    axes.locator_params(nbins=5)
    axes.view_init(28, -110)


def _draw_histories(apart: Axes, off: Axes, flight: Flight) -> None:
    world, times, marks = flight.mission.world, flight.times, scene.intervened(flight)
    least = separations(world, flight.states) * world.spacing.radius
    apart.plot(times, least, color=scene.LEADER, lw=1.2)
    apart.plot(times[marks.any(axis=1)], least[marks.any(axis=1)], **_MARK)
    apart.axhline(world.spacing.radius, color="grey", ls="--", lw=1, label="required")
    apart.set(ylabel="least separation (m)", ylim=(0, None))
    apart.legend(loc="lower right", frameon=False, borderaxespad=0)

    errors = deviations(flight.states, flight.slots())
    for follower in range(flight.mission.followers):
        off.plot(times, errors[:, follower], color=scene.colour(follower), lw=1.2)
    off.plot(times[marks.nonzero()[0]], errors[marks], **_MARK)
    off.set(xlabel="time (s)", ylabel="deviation from slot (m)", ylim=(0, None))
    off.sharex(apart)
