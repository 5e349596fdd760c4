"""A flight from above, frame by frame: for rendering, and for animations."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from magk_env.drawing import scene
from magk_env.drawing.figure import CROSS, VOLUME, draw_map
from magk_env.drawing.traffic import passages
from magk_env.files.flight import PIECES
from magk_env.files.storage import PathLike, replacing
from magk_env.flight import Flight
from magk_env.geometry.polylines import places_along
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Floats
from magk_env.mission import Mission

_SIZE, _DPI = (6.4, 6.4), 80
_FRAMES = 120
_DART = np.array([0.6, -0.4 + 0.35j, -0.2, -0.4 - 0.35j])
_RING = np.column_stack([part(np.linspace(0, 2 * np.pi, 32)) for part in (np.cos, np.sin)])
_AHEAD = np.linspace(0, 1, 6)  # turn radii of the team's flight, over which a course is drawn


class Viewer:
    """Draws one moment of a flight, into an array or a window."""

    def __init__(self, window: bool = False, name: str = "") -> None:
        self._window, self._name = window, name
        self._mission: Mission | None = None
        self._seen: Flight | None = None  # the one whose traffic is drawn
        self._view: Floats = np.zeros((2, 3))
        self._figure: Any = Figure(_SIZE, _DPI)
        if window:
            import matplotlib.pyplot as plt

            self._figure = plt.figure(figsize=_SIZE, dpi=_DPI)
            if self._figure.canvas.required_interactive_framework:  # there is a display
                plt.show(block=False)
        else:
            FigureCanvasAgg(self._figure)
        self._axes = self._figure.add_axes((0.11, 0.09, 0.86, 0.83))

    def show(self, flight: Flight, sketch: Floats | None) -> NDArray[np.uint8] | None:
        """The end of a flight in progress, with the commitments now held."""
        self.draw(flight, scene.extent(flight), len(flight.controls), sketch)
        if self._window:
            self._figure.canvas.flush_events()
            return None
        return self.pixels()

    def draw(self, flight: Flight, view: Floats, step: int, sketch: Floats | None) -> None:
        mission, time, states = flight.mission, step * flight.mission.dt, flight.states[: step + 1]
        if mission is not self._mission or not np.array_equal(view, self._view):
            self._set_scene(mission, view)
        if self._seen is None or (mission.straying and flight is not self._seen):
            self._passages, self._seen = passages(flight, view, mission.steps * mission.dt), flight
        team = np.concatenate([mission.leader.states(np.array([time])), states[-1]])
        darts = team[:, :2] @ [[1], [1j]] + self._size * _DART * np.exp(1j * team[:, 3:])
        self._aircraft.set_verts([*np.dstack([darts.real, darts.imag])])
        self._slots.set_offsets(mission.slots(step)[:, :2])
        self._trails.set_segments([*states[..., :2].swapaxes(0, 1)])
        held = np.empty((0, 0, 2)) if sketch is None else sketch[..., 1:3]
        self._nominals.set_segments([*held[:, : PIECES[0] + 1]])
        self._joins.set_segments([*held[:, PIECES[0] :]])
        self._marks.set_data(*states[scene.intervened(flight)[: step + 1], :2].T)
        begun = sum(each.time <= time for each in flight.violations)
        self._crosses.set_data(*scene.violated(flight)[:begun, :2].T)
        self._draw_traffic(time, team[:, 2])
        title = f"{self._name}\n{time:.1f} s, leader at height {team[0, 2]:.1f} m"
        self._axes.set_title(title.strip(), parse_math=False, fontsize="medium")
        self._figure.canvas.draw()

    def pixels(self) -> NDArray[np.uint8]:
        return np.array(self._figure.canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._window:
            import matplotlib.pyplot as plt

            plt.close(self._figure)

    def _draw_traffic(self, time: float, heights: Floats) -> None:
        """The tracks that are present. Those whose separation is above or below all are pale."""
        present = [each for each in self._passages if each.is_present(time)]
        courses = np.reshape(
            [each.places(time + self._ahead) for each in present], (-1, len(_AHEAD), 3)
        )
        wide, tall = np.reshape([(each.wide, each.tall) for each in present], (-1, 2)).T
        is_level = (abs(courses[:, :1, 2] - heights) <= tall[:, None]).any(axis=1)
        colours = to_rgba_array([scene.TRAFFIC]) * np.where(is_level[:, None], 1, [1, 1, 1, 0.3])
        self._separations.set_verts([*courses[:, :1, :2] + wide[:, None, None] * _RING])
        self._separations.set(facecolor=colours * [1, 1, 1, 0.3], edgecolor=colours)
        straying = [each for each in present if each.stray]
        self._volumes.set_verts(
            [
                places_along(each.planned, [time])[:, :2] + (each.wide + each.stray) * _RING
                for each in straying
            ]
        )
        self._courses.set(segments=[*courses[..., :2]], color=colours)
        self._diamonds.set(offsets=courses[:, 0, :2], facecolor=colours ** [1, 1, 1, 0.5])

    def _set_scene(self, mission: Mission, view: Floats) -> None:
        axes, self._mission, self._view = self._axes, mission, view
        axes.clear()
        draw_map(axes, mission, view)
        span = float(np.ptp(view[:, :2], axis=0).max())
        self._size = min(max(scene.aircraft_size(mission), span / 50), span / 25)
        colours = [scene.colour(follower) for follower in range(mission.followers)]
        self._trails = LineCollection([], colors=colours, lw=0.7)
        self._nominals = LineCollection([], colors=colours, lw=1.6, zorder=3)
        self._joins = LineCollection([], colors=scene.COMMITMENT, lw=1.6, zorder=3)
        self._aircraft = PolyCollection([], facecolors=[scene.LEADER, *colours], lw=0, zorder=7)
        self._seen = None
        self._ahead = _AHEAD / turn_limit(mission.world.vehicle)
        self._separations, self._courses = PolyCollection([], lw=1), LineCollection([], lw=1)
        self._volumes = PolyCollection([], **VOLUME)
        traffic = self._volumes, self._separations, self._courses
        for each in *traffic, self._trails, self._nominals, self._joins, self._aircraft:
            axes.add_collection(each, autolim=False)
        self._slots = axes.scatter(*mission.slots().T[:2], 30, "none", edgecolors=colours, zorder=4)
        self._diamonds = axes.scatter([], [], 14, marker="D", lw=0, zorder=5)
        self._marks = axes.plot([], [], ".", color=scene.INTERVENTION, ms=3)[0]
        self._crosses = axes.plot([], [], ms=10, **CROSS)[0]


def save_animation(panes: list[scene.Pane], path: PathLike) -> None:
    """The flights from above, side by side, as a GIF."""
    viewers, frames = [Viewer(name=pane.name) for pane in panes], []
    times = max((pane.flight.times for pane in panes), key=lambda times: times[-1])
    for time in np.linspace(0, times[-1], min(_FRAMES, len(times))):
        for viewer, (flight, _, view, _) in zip(viewers, panes, strict=True):
            step = min(round(time / flight.mission.dt), len(flight.controls))
            recorded = max((each for each in flight.commitments if each <= step), default=-1)
            viewer.draw(flight, view, step, flight.commitments.get(recorded))
        frames.append(Image.fromarray(np.hstack([viewer.pixels() for viewer in viewers])))
    with replacing(path) as scratch:
        frames[0].save(scratch, "GIF", save_all=True, append_images=frames[1:], duration=70, loop=0)
