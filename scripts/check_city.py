"""Import a map, fly it calm and in wind, and judge the flights by the map's own footprints.

python scripts/check_city.py FILE --start LAT,LON,HEIGHT --goal LAT,LON,HEIGHT [--ceiling 100]

Other options go to `magk city`. The map must be in degrees. This script reads it for itself, and
shares no code with the importer: it takes bare numbers under --key, in --unit, and takes any other
building to have no top. Clearances are in metres, from the flights sampled 25 times a step.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyproj
import shapely

from magk_env import Flight, Scenario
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


def read_map(
    path: Path, scenario: Scenario, key: str, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Footprints and their heights. The projection differs from the importer's, on purpose."""
    origin = scenario.origin
    project = pyproj.Proj(
        proj="tmerc", lat_0=origin.latitude, lon_0=origin.longitude, ellps="WGS84"
    )
    footprints, tops = [], []
    for feature in json.loads(path.read_bytes())["features"]:
        if feature["geometry"] and (shape := shapely.geometry.shape(feature["geometry"])).area:
            footprints.append(
                shapely.make_valid(shapely.transform(shape, project, interleaved=False))
            )
            try:
                tops.append(float(feature["properties"][key]) * unit or np.inf)
            except (KeyError, TypeError, ValueError):
                tops.append(np.inf)
    return np.array(footprints), np.array(tops)


def clearance(flight: Flight, footprints: np.ndarray, tops: np.ndarray) -> float:
    """The least of any aircraft, from a building or the ground; 0 inside one."""
    times = np.linspace(0, flight.times[-1], SAMPLES * len(flight.controls) + 1)
    followers = [states_at(segments, times) for segments in flight.laid().flown]
    states = np.vstack([flight.mission.leader.states(times), *followers])
    points, heights = shapely.points(states[:, :2]), states[:, 2]
    point, building = shapely.STRtree(footprints).query(points, "dwithin", REACH)
    beside = shapely.distance(points[point], footprints[building])
    above = np.maximum(heights[point] - tops[building], 0)
    return min(np.hypot(beside, above).min(initial=REACH), max(heights.min(), 0))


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
        unit = 0.3048 if options.unit == "ft" else 1
        footprints, tops = read_map(options.file, scenario, options.key, unit)
        built = shapely.union_all(footprints)
        cover = shapely.union_all([shapely.Polygon(prism.points) for prism in scenario.obstacles])
        excess, uncovered = cover.area / built.area - 1, built.difference(cover).area
        print(
            f"import  {seconds:4.1f} s, {len(footprints):,} buildings, {len(scenario.obstacles):,} "
            f"prisms, {excess:.1%} more area, {uncovered:.6f} m² uncovered"
        )
        passed = excess <= 0.1 and uncovered < 1e-6
        for name, weather in {"calm": [], "wind": ["--wind", *options.wind]}.items():
            seconds = magk("run", out / "city.toml", *weather, "--out", out / name)
            flight = Flight.load(out / name / "flight.json")
            least, figures = clearance(flight, footprints, tops), flight.figures()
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
