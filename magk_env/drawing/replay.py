"""The 3D replay, as one page that needs no network.

Its scripts are in `page/`. They run on three.js, which `libraries.py` finds.
The page is given lengths in turn radii, from the middle of the view.
"""

import base64
import gzip
import html
import json
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from magk_env.drawing import libraries, scene
from magk_env.drawing.traffic import Passage, passages, reach_of
from magk_env.files.flight import PIECES
from magk_env.flight import Flight
from magk_env.geometry.polylines import places_along
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Floats
from magk_env.mission import agent_name

_SCRIPTS = "materials tube world team traffic labels pane view timeline legend player"
_POSES = 100_000  # of all aircraft together; a longer flight is thinned
_BANK = 0.7  # radians drawn at the full turn rate, since the model itself has no roll


def page_of(panes: list[scene.Pane]) -> str:
    own, library = files("magk_env.drawing") / "page", libraries.three_js()
    colours = {
        "leader": scene.LEADER,
        "commitment": scene.COMMITMENT,
        "intervention": scene.INTERVENTION,
        "violation": scene.VIOLATION,
        "traffic": scene.TRAFFIC,
        "wind": scene.WIND,
    }
    content = {"panes": [*map(_described, panes)], "colours": colours, "pieces": PIECES}
    return Template((own / "page.html").read_text(encoding="utf-8")).substitute(
        title=html.escape(" and ".join(pane.name for pane in panes)),
        licences=html.escape(libraries.licences(), quote=False),
        library=_zipped(library),
        content=_zipped(json.dumps(content, allow_nan=False)),
        scripts="\n".join((own / f"{name}.js").read_text("utf-8") for name in _SCRIPTS.split()),
    )


def _described(pane: scene.Pane) -> dict[str, Any]:
    flight, mission, vehicle = pane.flight, pane.flight.mission, pane.flight.mission.world.vehicle

    def placed(places: ArrayLike) -> Floats:
        return np.asarray((places - pane.view.mean(axis=0)) / vehicle.turn_radius)

    def volumes(passage: Passage) -> Floats:
        """Rows of its planned place, and then the middle and the radius of its reach."""
        planned, reach = (
            places_along(passage.planned, passage.points[:, 0]),
            reach_of(flight, passage),
        )
        radii = reach[:, 3] / vehicle.turn_radius
        return np.column_stack([placed(planned), placed(reach[:, :3]), radii])

    last = len(flight.controls)
    frames = min(last + 1, _POSES // (1 + mission.followers))
    steps = np.linspace(0, last, frames).round().astype(int)
    poses = _poses(flight, steps)
    poses[..., :3] = placed(poses[..., :3])
    recorded = sorted(flight.commitments)
    held = np.array([flight.commitments[step] for step in recorded]).reshape(-1, 5)
    held[:, 1:] = np.c_[placed(held[:, 1:4]), held[:, 4] / vehicle.turn_radius]
    shapes = scene.standing(mission, pane.view)
    quads = [placed(scene.faces(shape, pane.view)) for shape in shapes.values()]
    hits = zip(flight.violations, placed(scene.violated(flight)).tolist(), strict=True)
    bounds, winds = mission.scenario.bounds, flight.wind
    traffic = passages(flight, pane.view, last * mission.dt)
    courses = np.concatenate([np.empty((0, 4)), *(each.points for each in traffic)])
    return {
        "name": pane.name,
        "verdict": pane.verdict,
        "unitTime": 1 / turn_limit(vehicle),
        "step": mission.dt,
        "view": placed(pane.view).tolist(),
        "room": bounds and placed(np.clip(bounds, *pane.view)).tolist(),
        "size": scene.aircraft_size(mission) / vehicle.turn_radius,
        "followers": [[agent_name(each), scene.colour(each)] for each in range(mission.followers)],
        "times": (steps * mission.dt).tolist(),
        "poses": _packed(poses),
        "slots": _packed(placed(flight.slots()[steps, :, :3])),
        "winds": None if winds is None else _packed(winds[steps.clip(max=last - 1)]),
        "strongest": 0 if winds is None else np.linalg.norm(np.nan_to_num(winds), axis=-1).max(),
        "commitmentTimes": [step * mission.dt for step in recorded],
        "commitments": _packed(held),
        "obstacles": [*zip(map(mission.scenario.solid_name, shapes), map(len, quads), strict=True)],
        "quads": _packed(np.concatenate([np.empty((0, 4, 3)), *quads])),
        "traffic": [
            {
                "name": mission.scenario.track_name(each.track),
                "times": each.points[:, 0].tolist(),
                "wide": each.wide / vehicle.turn_radius,
                "tall": each.tall / vehicle.turn_radius,
                "stray": each.stray / vehicle.turn_radius,
                "bounds": _packed(volumes(each)) if each.stray else None,
            }
            for each in traffic
        ],
        "trafficPlaces": _packed(placed(courses[:, 1:])),
        "interventions": [spell._asdict() for spell in scene.spells(flight)],
        "violations": [vars(each) | {"place": place} for each, place in hits],
    }


def _poses(flight: Flight, steps: Any) -> Floats:
    """(steps, aircraft, 6), the leader first: x, y, z, heading, climb and bank."""
    mission, times = flight.mission, steps * flight.mission.dt
    leader, later = mission.leader.states(times), mission.leader.states(times + mission.dt)
    turn = ((later - leader)[:, 3] + np.pi) % (2 * np.pi) - np.pi
    climb = np.arcsin(((later - leader)[:, 2] / mission.dt / mission.leader.speed).clip(-1, 1))
    controls = np.nan_to_num(flight.controls[steps.clip(max=len(flight.controls) - 1)])
    followers = np.dstack([flight.states[steps], controls[..., 1], controls[..., 0]])
    poses = np.hstack([np.c_[leader, climb, turn / mission.dt][:, None], followers])
    return np.asarray(poses * [1, 1, 1, 1, 1, _BANK / turn_limit(mission.world.vehicle)])


def _packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def _zipped(text: str) -> str:
    """Smaller, and with nothing in it that could end a script's tag."""
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()
