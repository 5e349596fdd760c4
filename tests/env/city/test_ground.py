"""Roofs, the ground, places, the ceiling, traffic and exported flights share one datum."""

import json
import sys

import numpy as np
import pytest
import shapely
from shapely import LineString, Point, box

import check_city
from magk_bench.workflows.city import import_city
from magk_env import Flight, InputError, Scenario, load_suite, with_traffic
from magk_env.city.buildings import read_buildings
from magk_env.city.district import District
from magk_env.city.notes import Notes
from magk_env.city.options import MapOptions, RouteOptions
from maps import degrees, feature, place, spans_at, write_map

LOW, HIGH = box(-330, 30, -270, 60), box(-30, -200, 30, 200)
FOOT = 0.3048


def slope(x, y):
    """Metres above sea level."""
    return 130 + 0.08 * x + 0.02 * y


@pytest.fixture
def hillside(tmp_path):
    """Houses of 12 m on a grid of 100 m. The lowest ground is 100 m above sea level."""
    places = [(x, y) for x in range(-300, 301, 100) for y in range(-300, 301, 100)]
    houses = (
        feature(box(x - 10, y - 10, x + 10, y + 10), building="yes", height=12, ele=slope(x, y))
        for x, y in places
    )
    return write_map(tmp_path, *houses)


def imported(path, **route):
    import_city(path, MapOptions(), RouteOptions(**route), out := path.with_name("city.toml"))
    return Scenario.load(out)


def ground_under(scenario, x, y):
    """The least z that the ground may have, and the top of what is solid."""
    boxes = (each for each in scenario.obstacles if each.type == "box")
    terrace = next(
        each
        for each in boxes
        if np.all((each.low[:2] <= np.array([x, y])) & (np.array([x, y]) <= each.high[:2]))
    )
    return terrace.ground, terrace.high[2]


@pytest.mark.parametrize(
    ("low", "high", "options"),
    [
        ({"height": 5, "ele": "20"}, {"height": 15, "ele": "35 m"}, {}),
        ({"height": 5, "ele": 0}, {"height": 15, "ele": 15}, {}),
        ({"height": 5, "ele": "-4,5"}, {"height": 15, "ele": "10.500"}, {}),
        ({"height": 5, "base": 1}, {"height": 15, "base": 16}, {"ground_key": "Base"}),
        ({"height_ft": 5 / FOOT, "ele": 0}, {"height_ft": 15 / FOOT, "ele": 15 / FOOT}, {}),
        (
            {"height_roof": f"{5 / FOOT}", "ground_elevation": "0"},
            {"height_roof": f"{15 / FOOT}", "ground_elevation": f"{15 / FOOT}"},
            {},
        ),
    ],
)
def test_a_roof_is_its_height_above_its_own_ground(tmp_path, low, high, options):
    path = write_map(tmp_path, feature(LOW, **low), feature(HIGH, **high))
    spans, _ = spans_at(path, [(-300, 45), (0, 0)], **options)
    assert [top for _, top in spans] == pytest.approx([5, 30], abs=0.011)
    assert spans_at(path, [(0, 0)], flat_ground=True)[0] == [(0, 15)]


def test_what_gives_no_ground_takes_that_of_its_surroundings(tmp_path):
    features = [
        feature(LOW, building="yes", height=5, ele=20),
        feature(HIGH, building="yes", height=15, ele=35),
        feature(box(0, 0, 9, 9), **{"building:part": "yes"}, height=40),
        feature(Point(0, 100), man_made="mast", location="roof", height=10, ele=50),
        feature(box(40, 0, 50, 10), building="roof", min_height=4, height=6, ele=-9999),
        feature(LineString([(-300, -100), (60, -250)]), power="line", height=20, ele=20),
    ]
    places = [(5, 5), (0, 100), (45, 5), (-300, -100)]
    spans, _ = spans_at(write_map(tmp_path, *features), places)
    assert spans == [(0, 55), (0, 40), (19, 21), (0, 35)]


def test_a_rare_zero_lowers_no_roof(tmp_path):
    row = [
        feature(box(30 * i, 0, 30 * i + 20, 20), height=10, ele=40 * (i != 5)) for i in range(12)
    ]
    assert spans_at(write_map(tmp_path, *row), [(160, 10), (10, 10)])[0] == [(0, 50), (0, 50)]


def test_a_third_coordinate_must_be_declared(tmp_path):
    features = [feature(LOW, height=5), feature(HIGH, height=15)]
    for each, z in zip(features, (20, 35), strict=True):
        each["geometry"]["coordinates"] = [[[*at, z] for at in each["geometry"]["coordinates"][0]]]
    with pytest.raises(InputError, match=r"a third coordinate, from 20 to 35.*--ground-key z"):
        spans_at(path := write_map(tmp_path, *features), [(0, 0)])
    assert spans_at(path, [(0, 0)], ground_key="z")[0] == [(0, 30)]


def test_a_block_on_higher_ground_is_not_flown_through(magk_here, tmp_path):
    far = shapely.affinity.translate(LOW, 600)
    low = [feature(each, height=5, ele=20) for each in (LOW, far)]
    path = write_map(tmp_path, *low, feature(HIGH, height=15, ele=35))
    magk_here("city", path, "--start", place(-300, 0, 25), "--goal", place(300, 0, 25))
    magk_here("run", "city.toml")
    for line in json.loads((tmp_path / "out/flight.geojson").read_text())["features"]:
        positions = np.array(line["geometry"]["coordinates"])
        over = shapely.intersects_xy(shapely.transform(HIGH, degrees), positions[:, :2])
        assert line["properties"]["altitudeMode"] == "absolute"
        assert positions[0, 2] == pytest.approx(45, abs=0.01)
        assert (positions[over, 2] > 50).all()


def test_the_terraces_hold_a_slope_closely_out_to_the_walls(hillside):
    scenario = imported(hillside, start=place(-350, 50, 30), goal=place(250, 50, 30), ceiling=100)
    assert scenario.origin.elevation == 100
    assert scenario.solid_name(49) == "obstacle 49 (the ground)"
    for x, y in np.random.default_rng(0).uniform(-300, 300, (200, 2)):
        least, top = ground_under(scenario, x, y)
        # Each house stands on a level plot, which is up to a metre off the slope. The next is 8 m
        # higher, and the ground may step up to it anywhere.
        assert least - 1 <= slope(x, y) - 100 <= top + 1 < least + 8 + 4
    assert ground_under(scenario, *scenario.bounds[1][:2])[1] >= 60

    start, goal = scenario.leader.start[2], scenario.leader.goal[2]
    assert 0 <= slope(-300, 50) - 100 + 30 - start < 1.1
    assert 0 <= slope(250, 50) - 100 + 30 - goal < 5.1
    assert scenario.bounds[1][2] == pytest.approx(start - 30 + 100)


@pytest.mark.parametrize("seed", range(5))
def test_rough_ground_is_never_above_its_terraces(tmp_path, seed):
    random = np.random.default_rng(seed)
    places, levels = random.uniform(-400, 400, (15, 2)), random.uniform(-5, 60, 15).round(1)
    huts = (
        feature(Point(at).buffer(3), height=5, ele=z) for at, z in zip(places, levels, strict=True)
    )
    buildings, projection, ground = read_buildings(
        write_map(tmp_path, *huts), MapOptions(), Notes()
    )
    scenario = District(buildings, projection, ground).scenario(
        "", [[0, 0, 99], [9, 9, 99]], None, 1
    )
    for at, level in zip(projection.metres(degrees(places)), levels, strict=True):
        least, top = ground_under(scenario, *at)
        assert least - 1e-9 <= level - scenario.origin.elevation <= top + 1e-9


def test_places_that_the_ground_rules_out_are_refused(hillside):
    with pytest.raises(
        InputError, match=r"--goal must be 2 m under the --ceiling of 50 m, but is [67]"
    ):
        imported(hillside, start=place(-250, 50, 30), goal=place(250, 50, 30), ceiling=50)
    with pytest.raises(InputError, match="--start is within 2 m of the ground"):
        imported(hillside, start=place(-250, 50, 3), goal=place(250, 50, 30))


def test_a_hillside_is_flown_clear_of_its_ground(magk_here, hillside, tmp_path, monkeypatch):
    ends = "--start", place(-250, 50, 20), "--goal", place(200, -50, 20)
    monkeypatch.setattr(sys, "argv", ["", str(hillside), *ends, "--out", str(tmp_path)])
    monkeypatch.setattr(check_city, "magk", lambda *words: magk_here(*words) and 0.0)  # untimed
    assert check_city.main() == 0

    first = Flight.load(tmp_path / "calm/flight.json")
    second = with_traffic(tmp_path / "city.toml", tmp_path / "calm/flight.geojson", start=10)
    np.testing.assert_allclose(
        np.array(second.traffic[1].points)[:, 1:], first.states[:, 0, :3], atol=2e-3
    )


def test_drawn_missions_begin_and_end_above_the_ground(hillside, tmp_path):
    import_city(hillside, MapOptions(), RouteOptions(missions=2, ceiling=60), tmp_path / "suite")
    for scenario in load_suite(tmp_path / "suite"):
        for x, y, z in scenario.leader.start, scenario.leader.goal:
            assert 5 < z + 100 - slope(x, y) < 20


def test_traffic_is_put_on_the_same_datum(hillside, tmp_path):
    scenario = imported(hillside, start=place(-250, 50, 30), goal=place(250, 50, 30))

    def read(xs, height, ground=None, **tags):
        positions = [[*at, height] for at in degrees([(x, -200) for x in xs]).tolist()]
        line = {"type": "LineString", "coordinates": positions}
        tags |= {"times": [0, 60], "radius": 4}
        (file := tmp_path / "drone.geojson").write_text(
            json.dumps({"type": "Feature", "geometry": line, "properties": tags})
        )
        (track,) = with_traffic(scenario, file, ground=ground).traffic
        return np.array(track.points), track.separation

    for points, radius in (
        read([200, 200], 162, "sea"),
        read([200, 200], 162, 7, altitudeMode="absolute"),
    ):
        assert (points[0, 3], radius) == (62, 4)
    for points, radius in (
        read([200, 200], 20, 0),
        read([200, 200], 20, altitudeMode="relativeToGround"),
    ):
        assert abs(points[0, 3] - (slope(200, -200) - 100 + 20)) + 4 <= radius < 7
    points, radius = read([-200, 200], 20, 0)
    xs = np.linspace(-200, 200, 50)
    assert np.abs(np.interp(xs, *points.T[1::2]) - (slope(xs, -200) - 100 + 20)).max() + 4 <= radius
    for ground in None, 140:
        with pytest.raises(InputError, match=r"ground is not level.*as sea"):
            read([200, 200], 162, ground)
