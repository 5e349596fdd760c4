"""Import a map, fly it calm and in wind, and judge the flights by the map's own footprints.

python scripts/check_city.py FILE --start LAT,LON,HEIGHT --goal LAT,LON,HEIGHT [--ceiling 100]

Other options go to `magk city`. The map must be in degrees. This script reads it for itself, and
shares no code with the importer. It takes a number under --key, in --unit, or else 4 m a level and
the roof. Any other building has no top, and parts stand in for what they cover of an outline.
Points and lines count if they have a height. The ground is that of the nearest footprint that has
`ground_elevation`, in --unit, or `ele`.
Clearances are in metres, from the flights sampled 25 times a step.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from magk_env import Flight, Scenario
from magk_env.files.scenario import OriginTable
from magk_env.geometry.motion import states_at

SAMPLES = 25
REACH = 30  # metres; no greater clearance is measured


def magk(*arguments: object) -> float:
    """Run a command, and return its seconds."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "magk_bench", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began


def number(tags: dict[str, Any], key: str) -> float:
    try:
        return float(str(tags[key]).removesuffix("m"))
    except (KeyError, ValueError):
        return 0.0


def read_areas(path: Path, origin: OriginTable) -> list[tuple[Any, dict[str, Any]]]:
    """Each shape with its tags. The projection differs from the importer's, on purpose."""
    project: Any = pyproj.Proj(
        proj="tmerc", lat_0=origin.latitude, lon_0=origin.longitude, ellps="WGS84"
    )
    areas = []
    for feature in json.loads(path.read_bytes())["features"]:
        tags = {key: value for key, value in feature["properties"].items() if value is not None}
        nested = tags.get("tags", {})
        tags |= json.loads(nested) if isinstance(nested, str) else nested
        if not feature["geometry"]:
            continue
        drawn = shapely.geometry.shape(feature["geometry"])
        shape = shapely.make_valid(shapely.transform(drawn, project, interleaved=False))
        if drawn.area or number(tags, "height"):
            areas.append((shape if drawn.area else shape.buffer(0.25), tags))
    return areas


def ground_of(
    areas: list[tuple[Any, dict[str, Any]]], unit: float, elevation: float | None
) -> Callable[[np.ndarray], np.ndarray]:
    """A function from shapes to the z of the ground at each, if z = 0 is at `elevation`."""
    known = [
        (shape, number(tags, key) * scale)
        for shape, tags in areas
        for key, scale in (("ground_elevation", unit), ("ele", 1))
        if key in tags
    ]
    if not known:
        return lambda shapes: np.zeros(len(shapes))
    footprints, levels = map(np.array, zip(*known, strict=True))
    tree, zero = shapely.STRtree(footprints), levels.min() if elevation is None else elevation
    return lambda shapes: levels[tree.nearest(shapes)] - zero


def solids(areas: list[tuple[Any, dict[str, Any]]], key: str, unit: float) -> list[np.ndarray]:
    """The footprints, bottoms and tops of the buildings and parts that are above the ground."""
    parts = shapely.union_all([shape for shape, tags in areas if "building:part" in tags])
    rows = []
    for shape, tags in [
        each for each in areas if {"building", "building:part", "height"} & {*each[1]}
    ] or areas:
        top = number(tags, key) * unit
        if not top and (levels := number(tags, "building:levels")):
            top = 4 * levels + (number(tags, "roof:height") or 4 * number(tags, "roof:levels"))
        bottom = number(tags, "min_height") or 4 * number(tags, "building:min_level")
        if not top and "underground" in (tags.get("location"), tags.get("parking")):
            continue
        if "building:part" in tags:
            rows.append((shape, bottom, top or bottom))
        elif (rest := shape.difference(parts)).area:
            rows.append((rest, bottom, top or np.inf))
    return [np.array(column) for column in zip(*rows, strict=True)]


def too_low(prisms: list[Any], footprints: np.ndarray, tops: np.ndarray) -> int:
    """How many have, at a point inside, no prism that reaches the top which the map gives."""
    known = np.isfinite(tops) & (shapely.area(footprints) > 0.1)
    tree = shapely.STRtree([shapely.Polygon(prism.points) for prism in prisms])
    point, prism = tree.query(shapely.point_on_surface(footprints[known]), "intersects")
    reached = np.zeros(known.sum())
    np.maximum.at(reached, point, [prisms[each].top or np.inf for each in prism])
    return int((reached < tops[known] - 1e-6).sum())


def clearance(
    flight: Flight,
    footprints: np.ndarray,
    bottoms: np.ndarray,
    tops: np.ndarray,
    ground: Callable[[np.ndarray], np.ndarray],
) -> float:
    """The least of any aircraft, from a building or the ground; 0 inside one."""
    times = np.linspace(0, flight.times[-1], SAMPLES * len(flight.controls) + 1)
    followers = [states_at(segments, times) for segments in flight.laid().flown]
    states = np.vstack([flight.mission.leader.states(times), *followers])
    points, heights = np.asarray(shapely.points(states[:, :2])), states[:, 2]
    point, building = shapely.STRtree(footprints).query(points, "dwithin", REACH)
    beside = shapely.distance(points[point], footprints[building])
    above = np.maximum(heights[point] - tops[building], bottoms[building] - heights[point]).clip(0)
    return min(np.hypot(beside, above).min(initial=REACH), max((heights - ground(points)).min(), 0))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("file", type=Path)
    parser.add_argument("--key", default="height")
    parser.add_argument("--unit", choices=["m", "ft"], default="m")
    parser.add_argument("--wind", nargs=2, default=["1.5", "0.3"], metavar=("ACROSS", "UP"))
    parser.add_argument("--out", type=Path, help="a folder in which to keep the flights")
    options, others = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        out = options.out or Path(scratch)
        seconds = magk("city", options.file, *others, "--out", out / "city.toml")
        scenario = Scenario.load(out / "city.toml")
        assert scenario.origin
        unit = 0.3048 if options.unit == "ft" else 1
        areas = read_areas(options.file, scenario.origin)
        footprints, bottoms, tops = solids(areas, options.key, unit)
        ground = ground_of(areas, unit, scenario.origin.elevation)
        feet = ground(shapely.point_on_surface(footprints))
        bottoms, tops = np.where(bottoms > 0, bottoms + feet, -np.inf), tops + feet
        prisms = [each for each in scenario.obstacles if each.type == "prism"]
        built, mapped = (
            shapely.union_all(footprints),
            shapely.union_all([shape for shape, _ in areas]),
        )
        cover = shapely.union_all([shapely.Polygon(prism.points) for prism in prisms])
        excess, uncovered = cover.difference(mapped).area / built.area, built.difference(cover).area
        low = too_low(prisms, footprints, tops)
        print(
            f"import  {seconds:4.1f} s, {len(footprints):,} buildings, {len(prisms):,} "
            f"prisms, {excess:.1%} more area, {uncovered:.6f} m² uncovered, {low} too low"
        )
        passed = excess <= 0.1 and uncovered < 1e-6 and not low
        for name, weather in {"calm": [], "wind": ["--wind", *options.wind]}.items():
            seconds = magk("run", out / "city.toml", *weather, "--out", out / name)
            flight = Flight.load(out / name / "flight.json")
            least, figures = clearance(flight, footprints, bottoms, tops, ground), flight.figures()
            safe = least > 0 and figures.safe
            print(
                f"{name}    {seconds:4.1f} s, {'safe' if safe else 'NOT SHOWN SAFE'}, clearance "
                f"{least:.2f} m, formation error {figures.formation_error:.1f} m, "
                f"{flight.times[-1] * flight.mission.leader.speed:,.0f} m flown"
            )
            passed &= safe
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
