"""From a map's file to missions, and from flights back to a GIS."""

import gzip
import json
import sqlite3
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import check_city
from magk_bench.workflows.city import import_city
from magk_env import Flight, InputError, Scenario, fly, load_suite, parallel_env
from magk_env.city.cover import convex_cover
from magk_env.city.options import MapOptions, RouteOptions
from magk_env.city.tracks import save_tracks
from magk_env.files.obstacles import Prism
from maps import EARTH, HELSINKI, SQUARE, degrees, feature, place, read, write_map
from paths import FORMATS
from worlds import cylinder, straight

CHICAGO, FIJI = (-90.2, 41.9), (179.9999, -16.8)
ELL = shapely.box(0, 0, 50, 50) - shapely.box(15, 15, 60, 60)
COURT = shapely.box(0, 0, 50, 50) - shapely.box(12, 12, 38, 38)


@pytest.fixture
def write(tmp_path):
    return partial(write_map, tmp_path)


@pytest.fixture
def town(write):
    """Blocks of 50 m on a grid of 110 m, turned from north."""
    random = np.random.default_rng(0)
    blocks = [
        shapely.affinity.translate([ELL, COURT][(i + j) % 2], 110 * i - 300, 110 * j - 300)
        for i in range(6)
        for j in range(6)
    ]
    turned = (shapely.affinity.rotate(block, 29, origin=(0, 0)) for block in blocks)
    return write(*(feature(each, height=str(random.integers(30, 150))) for each in turned))


def check_cover(footprint):
    pieces = [
        shapely.Polygon(Prism(points=each.tolist()).points) for each in convex_cover(footprint)
    ]
    assert shapely.union_all(pieces).covers(footprint)
    assert shapely.area(pieces).sum() <= 1.1 * footprint.area
    return len(pieces)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_pieces_hold_all_of_a_footprint_and_at_most_a_tenth_more(seed):
    random = np.random.default_rng(seed)
    angles = np.sort(random.uniform(0, 2 * np.pi, random.integers(3, 30)))
    corners = random.uniform(5, 60, len(angles)) * np.exp(1j * angles)
    star = shapely.Polygon(np.column_stack([corners.real, corners.imag])).buffer(1, quad_segs=2)
    footprint = star - shapely.Point(random.normal(0, 9, 2)).buffer(random.uniform(0, 8))
    check_cover(shapely.affinity.translate(footprint, *random.uniform(-1e5, 1e5, 2)))


def test_footprints_of_many_corners_are_covered_as_well():
    ring = np.random.default_rng(0).uniform(50, 100, 300) * np.exp(2j * np.pi * np.r_[:300] / 300)
    star = shapely.Polygon(np.column_stack([ring.real, ring.imag]))
    yards = shapely.union_all(
        [shapely.box(x, y, x + 6, y + 6) for x in (2, 12, 22) for y in range(2, 90, 10)]
    )
    one_long_wall = shapely.Polygon(
        [*((x / 10, 0) for x in range(500)), (50, 30), (25, 5), (0, 30)]
    )
    for footprint in star, yards, shapely.box(0, 0, 30, 90) - yards, one_long_wall:
        check_cover(footprint)
    assert check_cover(ELL.segmentize(0.5)) <= 4


def test_plain_footprints_take_few_pieces():
    tower = shapely.Point(0, 0).buffer(30, quad_segs=200)
    assert [check_cover(each) for each in (SQUARE, tower, ELL, COURT)] == [1, 1, 2, 4]


def test_what_is_repaired_or_skipped_is_said(write):
    bow = shapely.Polygon([(0, 0), (20, 20), (20, 0), (0, 20)])
    others = (
        feature(shapely.Point(0, 0), shop="books", name="Shop"),
        feature() | {"geometry": None},
    )
    (building,), _, notes = read(write(feature(bow, height=9), *others))
    assert building.footprint.area == pytest.approx(200, rel=1e-6)
    for said in ("repaired: feature 0", "roads: feature 1 ('Shop')", "no geometry: feature 2"):
        assert said in notes


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.filterwarnings("ignore::magk_env.errors.MagkWarning")
def test_a_map_as_people_save_it(write, encoding):
    (building,), _, _ = read(write(feature(height=9, name="Töölö"), encoding=encoding))
    assert "Töölö" in building.label


def test_a_gzipped_map_is_read(write, caplog):
    path = write(feature(height=9, name="Töölö"))
    plain = read(path)[0]
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert read(path)[0] == plain
    assert not caplog.text


def test_a_geopackage_is_named_with_the_way_to_convert_it(tmp_path, caplog):
    database = sqlite3.connect(tmp_path / "my map.gpkg")
    database.executescript("pragma application_id = 0x47504B47; create table buildings (x)")
    database.close()
    with pytest.raises(InputError, match=r"convert it to GeoJSON: ogr2ogr .* '.*my map\.gpkg'"):
        read(tmp_path / "my map.gpkg")
    assert not caplog.text


def swapped(around):
    return lambda metres: degrees(metres, around)[:, ::-1]


def in_utm(metres):
    return np.column_stack(pyproj.Proj("EPSG:32635")(*degrees(metres).T))


@pytest.mark.parametrize(
    ("convert", "members", "options", "around"),
    [
        (lambda metres: degrees(metres, FIJI), {}, {}, FIJI),
        (swapped(CHICAGO), {}, {}, CHICAGO),
        (swapped(HELSINKI), {}, {"latitude_first": True}, HELSINKI),
        (in_utm, {"crs": {"properties": {"name": "urn:ogc:def:crs:EPSG::32635"}}}, {}, HELSINKI),
        (in_utm, {}, {"crs": "EPSG:32635"}, HELSINKI),
    ],
)
def test_coordinates(write, convert, members, options, around):
    shape = shapely.box(-400, -100, 400, 100)
    (building,), origin, _ = read(write(feature(shape, convert), **members), **options)
    assert (origin.longitude, origin.latitude) == pytest.approx(around, abs=2e-6)
    assert building.footprint.hausdorff_distance(shape) < 0.2  # the origin is rounded


@pytest.mark.parametrize(
    ("features", "options", "cause"),
    [
        ([feature(convert=in_utm)], {}, "If the file is projected"),
        ([feature(convert=swapped(HELSINKI))], {}, "add --latitude-first"),
        ([feature(), feature(convert=lambda each: degrees(each, FIJI))], {}, "Cut out a district"),
        ([feature(shapely.Point(0, 0))], {}, "no building footprints"),
        ([{"geometry": {"type": "Polygon", "coordinates": [1]}}], {}, "feature 0 is not a well"),
        ([feature(shapely.box(-110, -9, 0, 9), height=80)], {}, "--start is inside.*80 m tall"),
        ([feature(height=9)], {"height_key": "hieght"}, "include 'height'"),
        ([feature()], {"crs": "EPSG:1"}, "unknown coordinate system"),
        ([feature(height=9)], {"ground_key": "base"}, "--ground-key: no building has 'base'"),
        ([feature(ele="about ten or 12")], {}, "feature 0 has the ground ele = .*cannot be read"),
        ([feature(building="yes", ground_m=z) for z in (3, 30)], {}, "--ground-key ground_m"),
        ([feature(ELEV=3), feature(ELEV=30)], {}, "'elev', from 3 to 30.*--ground-key elev"),
    ],
)
def test_bad_maps_are_refused_by_cause(write, tmp_path, features, options, cause):
    route = RouteOptions(start=place(-100, 0, 30), goal=place(200, 0, 30))
    with pytest.raises(InputError, match=cause):
        import_city(write(*features), MapOptions(**options), route, tmp_path / "city.toml")
    assert not (tmp_path / "city.toml").exists()


def test_the_command_names_a_bad_option_and_spares_its_input(magk_here, town):
    before = town.read_bytes()
    assert "--start" in magk_here("city", town, "--start", "60,24", "--goal", "60,24,9", status=1)
    ends = "--start", place(-450, 0, 30), "--goal", place(450, 0, 30)
    assert "it is being read" in magk_here("city", town, *ends, "--out", town, status=1)
    assert town.read_bytes() == before


def test_a_town_is_flown_clear_of_its_own_footprints(magk_here, town, tmp_path, monkeypatch):
    """The script reads the map for itself, and flies calm and in wind."""
    route = {"start": (-450, -50, 40), "via": (20, -10, 60), "goal": (450, 50, 40)}
    options = [word for name, at in route.items() for word in (f"--{name}", place(*at))]
    options += ["--ceiling", "100", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["", str(town), *options])
    monkeypatch.setattr(check_city, "magk", lambda *words: magk_here(*words) and 0.0)  # untimed
    assert check_city.main() == 0

    tracks = json.loads((tmp_path / "wind/flight.geojson").read_text())["features"]
    assert [each["properties"]["name"] for each in tracks] == ["leader", "follower_0", "follower_1"]
    longitudes, latitudes, heights = np.transpose(tracks[0]["geometry"]["coordinates"])
    for *at, height in route.values():
        ends = np.broadcast_arrays(*degrees([at])[0], longitudes, latitudes)
        assert np.hypot(EARTH.inv(*ends)[2], heights - height).min() < 1.5  # a step is 1.25 m


def test_a_route_between_places_on_the_map_is_kept_on_it(town, tmp_path):
    """At the edge, where the empty land outside would be the easy way."""
    route = RouteOptions(start=place(-250, -250, 160), goal=place(250, -330, 160), ceiling=170)
    import_city(town, MapOptions(), route, tmp_path / "city.toml")
    scenario = Scenario.load(tmp_path / "city.toml")
    areas = check_city.read_areas(town, scenario.origin)
    built = shapely.total_bounds([shape for shape, _ in areas])
    assert np.array(scenario.bounds)[:, :2].ravel() == pytest.approx(built, abs=1.1)


def test_the_script_sees_a_part_that_the_scenario_lacks():
    tower = shapely.box(5, 5, 9, 9), {"building:part": "yes", "height": "48.5 m"}
    hall = SQUARE, {"building": "yes", "building:levels": "5"}
    footprints, _, tops = check_city.solids([hall, tower], "height", 1)
    for top, too_low in {19: 2, 20: 1, 48.5: 0}.items():
        prism = Prism(points=SQUARE.exterior.coords[:-1], top=top)
        assert check_city.too_low([prism], footprints, tops) == too_low


def test_missions_are_seeded_one_by_one(town, tmp_path):
    for count in (1, 2):
        route = RouteOptions(missions=count, seed=5, ceiling=100)
        import_city(town, MapOptions(), route, tmp_path / str(count))
    first, second = load_suite(tmp_path / "2")
    assert first == Scenario.load(tmp_path / "1/0000.toml")
    assert first.leader.goal != second.leader.goal
    with pytest.raises(InputError, match=r"0001\.toml would be flown"):
        import_city(town, MapOptions(), RouteOptions(missions=1), tmp_path / "2")


def test_a_full_disk_leaves_no_suite(town, tmp_path, monkeypatch):
    def write_one(path, *text, write=Path.write_text, **options):
        if any(tmp_path.rglob("0000.toml")):
            raise OSError(28, "No space left on device")
        write(path, *text, **options)

    monkeypatch.setattr(Path, "write_text", write_one)
    with pytest.raises(InputError, match=r"suite.0001\.toml: No space"):
        import_city(
            town, MapOptions(), RouteOptions(missions=2, seed=5, ceiling=100), tmp_path / "suite"
        )
    assert list(tmp_path.iterdir()) == [town]


def test_tracks_mark_violations_and_are_cut_at_the_antimeridian(tmp_path):
    origin = {"longitude": FIJI[0], "latitude": FIJI[1]}
    scenario = straight(origin=origin, obstacles=[cylinder(30, 5, 2)])
    save_tracks(fly(parallel_env(scenario), lambda seen: [0, 0, 1]), tmp_path / "tracks.geojson")
    *lines, hit = json.loads((tmp_path / "tracks.geojson").read_text())["features"]
    assert hit["properties"]["culprit"] == "obstacle 0 (cylinder)"
    assert hit["geometry"]["coordinates"][:2] == pytest.approx(
        degrees([[28, 5]], FIJI)[0], abs=1e-7
    )
    assert len(lines) == 6
    assert all(shapely.geometry.shape(line["geometry"]).length < 1e-3 for line in lines)


def test_a_flight_with_no_origin_is_not_exported(magk_here, tmp_path):
    flight = FORMATS / "flights-1/0000.json"
    assert Flight.load(flight).mission.scenario.origin is None
    assert "no origin" in magk_here("geojson", flight, "--out", "tracks.geojson", status=1)
    assert not any(tmp_path.iterdir())
