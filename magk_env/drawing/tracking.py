"""Planned against flown, for simulated quadrotors."""

import numpy as np
from matplotlib.figure import Figure

from magk_env.drawing import scene
from magk_env.drawing.figure import draw_map, save_figure
from magk_env.files.storage import PathLike
from magk_env.flight import Flight
from magk_env.jit import Floats
from magk_env.mission import agent_name


def save_tracking(flight: Flight, planned: Floats, flown: Floats, path: PathLike) -> None:
    """Both are (ticks, aircraft, 3), the leader first, evenly spread over the flight."""
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    top, off = figure.subplots(1, 2, width_ratios=[1.3, 1])
    draw_map(top, flight.mission, scene.extent(flight))
    times = np.linspace(0, flight.times[-1], len(flown))
    centimetres = 100 * np.linalg.norm(flown - planned, axis=-1)
    followers = [(scene.colour(each), agent_name(each)) for each in range(flown.shape[1] - 1)]
    for index, (colour, name) in enumerate([(scene.LEADER, "leader"), *followers]):
        top.plot(*planned[:, index, :2].T, color=colour, lw=5, alpha=0.25)
        top.plot(*flown[:, index, :2].T, color=colour, lw=1)
        off.plot(times, centimetres[:, index], color=colour, lw=1.2, label=name)
    top.set_title("planned (wide) and flown (thin)")
    off.set(xlabel="time (s)", ylabel="tracking error (cm)", ylim=(0, None))
    off.legend(frameon=False)
    save_figure(figure, path)
