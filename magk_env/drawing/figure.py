"""The figure of a flight: in 3D, from above, and its margins and error against time.

More than two flights are drawn from above alone.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from matplotlib.patheffects import withStroke
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from magk_env.drawing import scene
from magk_env.drawing.traffic import Encounter, encounters
from magk_env.files.storage import PathLike, replacing
from magk_env.flight import Flight
from magk_env.geometry.polylines import one_line, places_along, within
from magk_env.jit import Floats
from magk_env.mission import Mission, agent_name
from magk_env.sim.measures import deviations, separations
from magk_env.toolkit import Toolkit

CROSS: dict[str, Any] = {"color": scene.VIOLATION, "marker": "X", "ls": "", "mec": "w", "zorder": 6}
VOLUME: dict[str, Any] = {"facecolor": "none", "edgecolor": scene.TRAFFIC, "lw": 0.7, "ls": "--"}
_DOT: dict[str, Any] = {"color": scene.INTERVENTION, "marker": ".", "ls": "", "mew": 0, "zorder": 5}
_NAMED = 6  # a larger team is drawn thinly, and its followers are not told apart
_MARKED = 8  # encounters with traffic; other tracks are drawn faintly
_LIGHT = np.array([-0.55, -0.3, 0.78])
_ELEVATION, _AZIMUTH = 40, -115  # of the eye, in degrees


def figure_of(panes: list[scene.Pane]) -> Figure:
    figure = _in_rows(panes) if len(panes) <= scene.IN_FULL else _from_above(panes)
    lines = [line for axes in figure.axes if axes.name != "3d" for line in axes.lines]
    labelled = {name: line for line in lines if (name := str(line.get_label()))[0] != "_"}.values()
    figure.legend(handles=labelled, loc="outside lower center", ncols=11, frameon=False)
    return figure


def _from_above(panes: list[scene.Pane]) -> Figure:
    columns = 2 if len(panes) == 4 else 3
    rows, (width, depth, _) = -(-len(panes) // columns), np.ptp(panes[0].view, axis=0)
    height = min(depth / width, 1.2) * (15 / columns - 0.8) + 1.1
    figure = Figure(figsize=(15, height * rows + 0.5), layout="constrained")
    for place, pane in enumerate(panes, 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.set_title(f"{pane.name}\n{pane.verdict}", fontsize="medium", parse_math=False)
        _draw_top(axes, pane, encounters(pane.flight, pane.view))
    return figure


def _in_rows(panes: list[scene.Pane]) -> Figure:
    figure, histories = Figure(figsize=(15, 5.3 * len(panes) + 0.3), layout="constrained"), []
    for row, pane in zip(figure.subfigures(len(panes), squeeze=False).flat, panes, strict=True):
        row.suptitle(f"{pane.name}: {pane.verdict}", parse_math=False)
        wide = np.ptp(pane.view[:, 0]) > 1.4 * np.ptp(pane.view[:, 1])
        grid = row.add_gridspec(3, 3, width_ratios=[1.1, 1.4 if wide else 1, 1])
        met = encounters(pane.flight, pane.view)
        _draw_3d(row.add_subplot(grid[:, 0], projection="3d", computed_zorder=False), pane, met)
        _draw_top(row.add_subplot(grid[:, 1]), pane, met)
        histories.append([row.add_subplot(grid[index, 2]) for index in range(3)])
        _draw_histories(histories[-1], pane.flight)
    for alike in zip(*histories, strict=True):
        limits = [each.get_ylim() for each in alike]
        for each in alike:
            each.set_ylim(np.min(limits), np.max(limits))
    return figure


def save_figure(figure: Figure, path: PathLike, dpi: int = 100) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=dpi)


def draw_map(axes: Axes, mission: Mission, view: Floats) -> None:
    """Obstacles, walls and the leader from above. Those it is never level with are pale."""
    leader, shapes = scene.leader_line(mission), scene.visible(mission, view).values()
    low, high = leader[:, 2].min(), leader[:, 2].max()
    alphas = [0.85 if low <= each[-1, 0, 2] and each[0, 0, 2] <= high else 0.25 for each in shapes]
    colours = [(*to_rgb(scene.OBSTACLE), alpha) for alpha in alphas]
    axes.add_collection(PolyCollection([*map(scene.footprint, shapes)], facecolors=colours, lw=0))
    if mission.scenario.bounds:
        near, far = np.array(mission.scenario.bounds)[:, :2]
        axes.add_patch(Rectangle(near, *(far - near), fill=False, color=scene.OBSTACLE, lw=2))
    axes.plot(*leader.T[:2], color=scene.LEADER, lw=1.2, label="leader")
    axes.set(xlim=view[:, 0], ylim=view[:, 1], xlabel="x (m)", ylabel="y (m)", aspect="equal")


def _draw_paths(axes: Axes, flight: Flight, dimensions: int) -> None:
    few, states = flight.mission.followers <= _NAMED, flight.states[..., :dimensions]
    for follower in range(flight.mission.followers):
        colour, name = scene.colour(follower), agent_name(follower)
        if not few:
            colour, name = scene.colour(0), "followers"
        axes.plot(*states[:, follower].T, color=colour, lw=1.5 if few else 0.4, label=name)
    if flight.interventions:
        marks = states[scene.intervened(flight)]
        axes.plot(*marks.T, label="intervention", ms=6 if few else 2.5, **_DOT)
    if flight.violations:
        axes.plot(*scene.violated(flight).T[:dimensions], label="violation", ms=10, **CROSS)


def _draw_tracks(axes: Axes, met: list[Encounter], view: Floats) -> None:
    """In as many dimensions as `view` has. Axes in 3D cut nothing off themselves."""
    faint = 0.35 if len(met) < 100 else 0.1
    for some, style in (
        (met[_MARKED:], {"lw": 0.6, "alpha": faint}),
        (met[:_MARKED], {"lw": 1, "label": "traffic"}),
    ):
        if some:
            legs = [np.stack([at[:-1], at[1:]], 1) for at in (e.passage.points for e in some)]
            ends = within(np.concatenate(legs)[..., 1 : 1 + view.shape[1]], view)
            axes.plot(*one_line(ends).T, color=scene.TRAFFIC, **style)


def _draw_encounters(axes: Axes, met: list[Encounter]) -> None:
    """Each track where it is nearest to the team, in its separation, and tied to that aircraft."""
    look = {"facecolor": to_rgba(scene.TRAFFIC, 0.2), "edgecolor": scene.TRAFFIC, "lw": 0.6}
    for each in met:
        x, y, _ = each.place
        axes.add_patch(Circle((x, y), each.passage.wide, zorder=3, **look))
        if (passage := each.passage).stray:
            middle = tuple(places_along(passage.planned, [each.time])[0, :2])
            axes.add_patch(Circle(middle, passage.wide + passage.stray, **VOLUME))
        axes.plot(*np.transpose([each.place, each.aircraft])[:2], color=scene.LEADER, lw=0.5)
        axes.annotate(
            str(each.passage.track),
            (x, y + each.passage.wide),
            (0, 2),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            zorder=7,
            path_effects=[withStroke(linewidth=2, foreground="w")],
        )
    if met:
        x, y, _ = np.transpose([each.place for each in met])
        axes.plot(x, y, "D", color=scene.TRAFFIC, ms=3, label="where that track is nearest")
    if any(each.passage.stray for each in met):
        axes.plot([], [], color=scene.TRAFFIC, lw=0.7, ls="--", label="its declared volume")


def _draw_top(axes: Axes, pane: scene.Pane, met: list[Encounter]) -> None:
    draw_map(axes, pane.flight.mission, pane.view)
    _draw_tracks(axes, met, pane.view[:, :2])
    _draw_encounters(axes, met[:_MARKED])
    if pane.flight.mission.followers <= _NAMED:
        x, y, *_ = _slot_lines(pane.flight).transpose(2, 0, 1)
        axes.plot(x, y, color="#555555", lw=0.8, ls=":", label="slot")
    _draw_paths(axes, pane.flight, 2)


def _slot_lines(flight: Flight) -> Floats:
    """With gaps while a follower is not in the air, and where the formation changes."""
    offsets = np.array(
        [flight.mission.world_at(step).offsets for step in range(len(flight.states))]
    )
    moved = np.diff(offsets, axis=0, prepend=offsets[:1]).any(axis=-1, keepdims=True)
    return np.where(moved | np.isnan(flight.states), np.nan, flight.slots())


def _draw_3d(axes: Any, pane: scene.Pane, met: list[Encounter]) -> None:
    """Obstacles far from the flight are flattened, and the paths are drawn over the rest."""
    flight, view = pane.flight, pane.view
    places = flight.states[:: len(flight.states) // 300 + 1].reshape(-1, 4)[:, :3]
    kit, shapes = Toolkit(flight.mission), scene.standing(flight.mission, view)
    nearest = kit.nearest(places, 8)
    near = set(nearest[kit.distances(places[:, None], nearest)[0] < 2 * kit.turn_radius].tolist())
    outlines = (scene.footprint(shape).clip(*view[:, :2]) for shape in shapes.values())
    flat = [np.insert(outline, 2, view[0, 2], axis=1) for outline in outlines]
    if flat:
        axes.add_collection3d(Poly3DCollection(flat, facecolors="#d5dae0", lw=0))
    if standing := [scene.faces(shapes[number], view) for number in near & shapes.keys()]:
        axes.add_collection3d(_shaded(np.concatenate(standing)))
    axes.plot(*scene.leader_line(flight.mission).T[:3], color=scene.LEADER, lw=1.2)
    _draw_tracks(axes, met[:_MARKED], view)
    _draw_paths(axes, flight, 3)
    axes.set(xlim=view[:, 0], ylim=view[:, 1], zlim=view[:, 2])
    sides = view[1] - view[0]
    flatness = np.ptp(sides) / sides.max()
    axes.set_xlabel("x (m)", labelpad=8 + 10 * flatness)
    axes.set_ylabel("y (m)", labelpad=8)
    axes.set_zlabel("z (m)")
    axes.set_box_aspect(np.maximum(sides, sides.max() / 5), zoom=0.91 - 0.19 * flatness)
    axes.locator_params(nbins=4, prune="lower")
    axes.locator_params("z", nbins=2, prune=None)
    axes.grid(False)
    axes.view_init(_ELEVATION, _AZIMUTH)


def _shaded(quads: Floats) -> Any:
    """Those that face the eye."""
    normals = np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    up, round_ = np.radians([_ELEVATION, _AZIMUTH])
    facing = normals @ [np.cos(round_), np.sin(round_), np.tan(up)] > -0.2
    greys = np.outer(0.76 + 0.26 * normals[facing] @ _LIGHT, [0.9, 0.93, 0.97])
    return Poly3DCollection(quads[facing], facecolors=greys, edgecolors=greys, lw=0.2)


def _draw_histories(panels: list[Axes], flight: Flight) -> None:
    (clear, apart, off), mission, times = panels, flight.mission, flight.times
    kept, radius = mission.scenario.keep_clear, mission.world.spacing.radius
    gaps = Toolkit(mission).distances(flight.states[..., :3])[0] + kept
    _draw_team(clear, flight, np.where(np.isfinite(gaps), gaps, np.nan), np.fmin)
    apart.plot(
        times, separations(flight.true_world, flight.states) * radius, c=scene.LEADER, lw=1.2
    )
    _draw_team(off, flight, deviations(flight.states, flight.slots()), np.fmax)
    for axes, least in (clear, kept), (apart, radius):
        axes.axhline(least, color=scene.VIOLATION, ls="--", lw=0.8)
        axes.tick_params(labelbottom=False)
        axes.sharex(off)
    for each in flight.violations:
        is_solid = each.culprit.startswith(("obstacle", "the wall"))
        axes, least = (clear, kept) if is_solid else (apart, radius)
        axes.axvspan(each.time, each.until, color=scene.VIOLATION, alpha=0.15, lw=0)
        axes.plot(each.time, least, ms=8, **CROSS)
    if np.isfinite(least := flight.figures().clearance):
        clear.set_title(f"least {least:.3g} m", loc="left", fontsize="small", pad=2)
        # Far from everything, a clearance would only flatten the moments that matter.
        reach = mission.world.vehicle.turn_radius
        top = min(clear.get_ylim()[1], max(least, kept) + reach)
        clear.set_ylim(min(least, kept) - reach / 20, top)
    if mission.scenario.traffic:
        words = "traffic is scaled to the team's separation"
        apart.set_title(words, loc="right", fontsize="small", pad=2)
    clear.set(ylabel="clearance (m)")
    apart.set(ylabel="separation (m)", ylim=(0, None))
    off.set(xlabel="time (s)", ylabel="from slot (m)", ylim=(0, None))


def _draw_team(axes: Axes, flight: Flight, values: Floats, worst: Any) -> None:
    """A line for each follower, or in a large team one for the worst at each step."""
    if flight.mission.followers > _NAMED:
        axes.plot(flight.times, worst.reduce(values, axis=1), color=scene.colour(0), lw=1.2)
        axes.set_title("the worst follower", loc="right", fontsize="small", pad=2)
        return
    for follower, line in enumerate(values.T):
        axes.plot(flight.times, line, color=scene.colour(follower), lw=1.2)
    marks = scene.intervened(flight)
    axes.plot(flight.times[marks.nonzero()[0]], values[marks], ms=5, **_DOT)
