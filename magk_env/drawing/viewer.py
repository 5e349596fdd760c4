"""A flight from above, frame by frame: for rendering, and for animations."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from magk_env.compiled import Floats
from magk_env.drawing import scene
from magk_env.drawing.figure import draw_map
from magk_env.files.flight import Flight
from magk_env.files.storage import PathLike, replacing
from magk_env.mission import Mission

_SIZE, _DPI = (6.4, 6.4), 80
_FRAMES = 120


class Viewer:
    """Draws the latest moment of a flight, into an array or a window."""

    def __init__(self, window: bool = False) -> None:
        self._window = window
        self._mission: Mission | None = None
        self._view: Floats = np.zeros((2, 3))
        self._figure: Any = Figure(_SIZE, _DPI)
        if window:
            import matplotlib.pyplot as plt

            self._figure = plt.figure(figsize=_SIZE, dpi=_DPI)
            if self._figure.canvas.required_interactive_framework:  # there is a display
                plt.show(block=False)
        else:
            FigureCanvasAgg(self._figure)
        self._axes = self._figure.add_axes((0.11, 0.09, 0.86, 0.85))

    def show(self, flight: Flight, view: Floats | None = None) -> NDArray[np.uint8] | None:
        mission, time = flight.mission, flight.times[-1]
        view = scene.extent(flight) if view is None else view
        if mission is not self._mission or not np.array_equal(view, self._view):
            self._set_scene(mission, view)
        places = np.concatenate([mission.leader.states(np.array([time])), flight.states[-1]])
        self._aircraft.set_offsets(places[:, :2])
        for follower, trail in enumerate(self._trails):
            trail.set_data(*flight.states[:, follower, :2].T)
        self._marks.set_data(*flight.states[scene.intervened(flight), :2].T)
        self._axes.set_title(f"{time:.1f} s, leader at height {places[0, 2]:.1f} m")
        self._figure.canvas.draw()
        if self._window:
            self._figure.canvas.flush_events()
            return None
        return np.array(self._figure.canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._window:
            import matplotlib.pyplot as plt

            plt.close(self._figure)

    def _set_scene(self, mission: Mission, view: Floats) -> None:
        axes, self._mission, self._view = self._axes, mission, view
        axes.clear()
        draw_map(axes, mission, view)
        colours = [scene.colour(follower) for follower in range(mission.followers)]
        self._trails = [axes.plot([], [], color=colour, lw=1.2)[0] for colour in colours]
        self._marks = axes.plot([], [], ".", color=scene.INTERVENTION, ms=3)[0]
        origin = np.zeros(len(colours) + 1)
        self._aircraft = axes.scatter(origin, origin, c=[scene.LEADER, *colours], zorder=5)


def save_animation(flight: Flight, path: PathLike) -> None:
    """The flight from above, as a GIF."""
    viewer, view, frames = Viewer(), scene.extent(flight), []
    for step in np.unique(np.linspace(0, len(flight.controls), _FRAMES).astype(int)):
        so_far = replace(
            flight,
            states=flight.states[: step + 1],
            controls=flight.controls[:step],
            interventions=tuple(each for each in flight.interventions if each.step < step),
        )
        frames.append(Image.fromarray(np.asarray(viewer.show(so_far, view))))
    with replacing(path) as scratch:
        frames[0].save(scratch, "GIF", save_all=True, append_images=frames[1:], duration=70, loop=0)
