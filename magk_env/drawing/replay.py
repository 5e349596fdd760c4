"""An interactive 3D replay, as one page that needs no network."""

import html
from typing import Any

import numpy as np
import plotly.graph_objects as go

from magk_env.compiled import Floats
from magk_env.drawing import scene
from magk_env.files.flight import Flight
from magk_env.files.storage import PathLike, write_text
from magk_env.mission import agent_name

_FRAMES = 240
_POINTS = 2000  # on each line, at most


def save_replay(flight: Flight, path: PathLike, title: str = "") -> None:
    view, title = scene.extent(flight), html.escape(title)
    steps = np.unique(np.linspace(0, len(flight.controls), _FRAMES).astype(int)).tolist()
    frames = [go.Frame(data=[_team(flight, step)], traces=[0], name=str(step)) for step in steps]
    figure = go.Figure([_team(flight, 0), *_paths(flight), _obstacles(flight, view)], frames=frames)

    def go_to(target: Any, milliseconds: int = 0) -> dict[str, Any]:
        timing = {"frame": {"duration": milliseconds}, "transition": {"duration": 0}}
        return {
            "method": "animate",
            "args": [target, {"mode": "immediate", "fromcurrent": True, **timing}],
        }

    sides = (view[1] - view[0]) / (view[1] - view[0]).max()
    axes = {
        f"{name}axis": {"range": view[:, i].tolist(), "title": f"{name} (m)"}
        for i, name in enumerate("xyz")
    }
    stops = [{"label": f"{step * flight.mission.dt:.1f}", **go_to([str(step)])} for step in steps]
    buttons = [{"label": "Play", **go_to(None, 50)}, {"label": "Pause", **go_to([None])}]
    figure.update_layout(
        template="plotly_white",
        title=title,
        margin={"l": 10, "r": 10, "t": 50, "b": 10},
        uirevision="keep the camera",
        scene={
            **axes,
            "aspectratio": dict(zip("xyz", sides.tolist(), strict=True)),
            "camera": {"eye": {"x": -0.7, "y": -1.6, "z": 1.0}},
        },
        sliders=[{"steps": stops, "x": 0.14, "len": 0.84, "currentvalue": {"suffix": " s"}}],
        updatemenus=[
            {"type": "buttons", "buttons": buttons, "direction": "right", "x": 0.12, "y": -0.06}
        ],
    )
    plot = figure.to_html(
        full_html=False,
        auto_play=False,
        div_id="replay",
        default_height="96vh",
        config={"displaylogo": False},
    )
    head = f'<meta charset="utf-8"><title>{title}</title><link rel="icon" href="data:,">'
    write_text(
        path, f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{plot}</body></html>\n'
    )


def _scatter(places: Floats, **style: Any) -> Any:
    x, y, z = places[:, :3].T.astype(np.float32)
    return go.Scatter3d(x=x, y=y, z=z, **style)


def _team(flight: Flight, step: int) -> Any:
    followers = range(flight.mission.followers)
    leader = flight.mission.leader.states(np.array([step * flight.mission.dt]))
    return _scatter(
        np.concatenate([leader, flight.states[step]]),
        mode="markers",
        marker={"size": 6, "color": [scene.LEADER, *map(scene.colour, followers)]},
        text=["leader", *map(agent_name, followers)],
        name="",
        showlegend=False,
    )


def _paths(flight: Flight) -> list[Any]:
    lines = [("leader", scene.leader_line(flight.mission), scene.LEADER)]
    for follower in range(flight.mission.followers):
        places = flight.states[:: len(flight.states) // _POINTS + 1, follower]
        lines.append((agent_name(follower), places, scene.colour(follower)))
    marks = flight.interventions
    return [
        *(
            _scatter(at, mode="lines", name=name, line={"color": c, "width": 4})
            for name, at, c in lines
        ),
        _scatter(
            flight.states[[mark.step for mark in marks], [mark.follower for mark in marks]],
            mode="markers",
            name="intervention",
            marker={"size": 2.5, "color": scene.INTERVENTION},
            text=[html.escape(mark.reason) for mark in marks],
        ),
    ]


def _obstacles(flight: Flight, view: Floats) -> Any:
    quads = scene.faces(scene.visible(flight.mission, view), view)
    x, y, z = quads.reshape(-1, 3).T.astype(np.float32)
    i, j, k = (4 * np.arange(len(quads))[:, None, None] + [[0, 1, 2], [0, 2, 3]]).reshape(-1, 3).T
    return go.Mesh3d(
        x=x,
        y=y,
        z=z,
        i=i,
        j=j,
        k=k,
        color=scene.OBSTACLE,
        opacity=0.3,
        hoverinfo="skip",
        name="obstacles",
        showlegend=True,
    )
