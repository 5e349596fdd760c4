"""Timed lines as traffic. Files are made with geodesics, and flights are judged by the oracle."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
import shapely

import oracle
from magk_baselines import Tracker
from magk_env import Flight, InputError, Mission, Scenario, fly, parallel_env, with_traffic
from magk_env.city.tracks import save_tracks
from maps import HELSINKI, degrees, feature, write_map
from worlds import straight

FIJI = 179.9999, -16.8
POINTS = np.array([[10, -20, 30, 12], [20, 10, 35, 14], [35.5, 40, 20, 9]])
PLACES = np.column_stack([degrees(POINTS[:, 1:3]), POINTS[:, 3]]).tolist()
SECONDS = POINTS[:, 0].tolist()
NOON = datetime(2030, 5, 17, 12, tzinfo=UTC)
DATES = ["2030-05-17T12:00:10Z", "2030-05-17T15:00:20+03:00", "2030-05-17 12:00:35.500z"]
UNIX = [1_905_249_600 + each for each in SECONDS]
PLANNED = {"start": [0, 0, 0], "goal": [90, 0, 0]}


def world(around=HELSINKI, **changes):
    return straight(origin={"longitude": around[0], "latitude": around[1]}, **changes)


def line(places=PLACES, kind="LineString", **tags):
    geometry = {"type": kind, "coordinates": places}
    properties = {"altitudeMode": "relativeToGround", "times": SECONDS} | tags
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def hovering(x, y, z=0, **tags):
    return line([[*degrees([[x, y]])[0], z]] * 2, **{"times": [0, 500], "name": "crane"} | tags)


@pytest.fixture
def write(tmp_path):
    def write(*features, **members):
        collection = {"type": "FeatureCollection", "features": features, **members}
        (tmp_path / "lines.geojson").write_text(json.dumps(collection))
        return tmp_path / "lines.geojson"

    return write


def timed(times):
    return [[*place, time] for place, time in zip(PLACES, times, strict=True)]


HALVES = [PLACES[:2], PLACES[1:]]
FORMS = {
    "seconds": ([line()], {}),
    "text": ([line(times=[*map(str, SECONDS)])], {}),
    "shifted": ([line(times=[each - 20 for each in SECONDS])], {"start": -20}),
    "coordTimes": ([line(times=None, coordTimes=DATES)], {"start": NOON}),
    "nested": ([line(times=None, coordinateProperties={"times": DATES})], {"start": str(NOON)}),
    "local": (
        [line(times=[f"2030-05-17T12:00:{s}" for s in (10, 20, 35.5)])],
        {"start": "2030-05-17T12"},
    ),
    "fourth": ([line(timed(SECONDS), times=None)], {}),
    "a measure": ([line(timed([7, 8, 9]))], {}),
    "unix": ([line(timed(UNIX), times=None)], {"start": NOON}),
    "milliseconds": ([line(times=[1000 * each for each in UNIX])], {"start": UNIX[0] - 10}),
    "digits": (
        [line(times=[20300517120010, "20300517120020", 20300517120035.5])],
        {"start": "2030-05-17T12"},
    ),
    "a gap": ([line([PLACES[:1] * 2, PLACES[1:]], "MultiLineString", times=[10, *SECONDS])], {}),
    "other properties": (
        [
            line(
                **{
                    "stroke-width": 2,
                    "operation_id": 7,
                    "distance": 900,
                    "radio": "CH2",
                    "range": 5,
                }
            )
        ],
        {},
    ),
    "parts": ([line(HALVES, "MultiLineString", times=[SECONDS[:2], SECONDS[1:]])], {}),
    "flat parts": ([line(HALVES, "MultiLineString", times=[10, 20, 20, 35.5])], {}),
    "features": ([line(HALVES[0], times=SECONDS[:2]), line(HALVES[1], times=SECONDS[1:])], {}),
    "sea level": (
        [line([[x, y, z + 40] for x, y, z in PLACES], altitudeMode="absolute")],
        {"ground": 40},
    ),
    "above the ground": ([line()], {"ground": 40}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_track(write, form):
    features, options = FORMS[form]
    (track,) = with_traffic(world(), write(*features), **options).traffic
    np.testing.assert_allclose(track.points, POINTS, atol=1e-6)
    assert track.separation is None


@pytest.mark.parametrize(
    ("tags", "metres"),
    [
        ({"separation": 0.5}, 0.5),
        ({"Separation": "10 ft"}, 3.048),
        ({"separation": 2, "radius": 4}, 4),
        ({"radius_m": 6}, 6),
        ({"radiusMeters": "6"}, 6),
        ({"Separation (ft)": 10}, 3.048),
        ({"zone": {"radius": 6}}, 6),
        ({"radius": 6, "Radius": 2}, 6),
        ({"margin": 0.25}, 3.25),
        ({"role": "follower", "separation": 2, "margin": 0.25}, 3.25),
        ({"role": "leader", "separation": 4}, 4),
    ],
)
def test_a_separation_is_never_less_than_the_file_or_either_team_asks(write, tags, metres):
    (track,) = with_traffic(world(separation_vertical=3), write(line(**tags))).traffic
    assert track.separation == pytest.approx(metres)


@pytest.mark.parametrize(
    ("features", "cause"),
    [
        ([line([each[:2] for each in PLACES], name="a")], r"feature 0 \('a'\) has no heights"),
        ([line(altitudeMode="clampToGround")], "has no heights"),
        ([line(altitudeMode="absolute")], "has heights above sea level.*--traffic-ground"),
        ([line(altitudeMode=None)], "may be above sea level.*--traffic-ground"),
        ([line(), line(times=None)], "feature 1 has no times"),
        ([line(times=[1, 2])], "2 times for 3 positions"),
        ([line(times=[1, 3, 2])], "position 2 is no later"),
        ([line(times=[1, 1, 2])], "position 1 is no later"),
        ([line(times=[1, None, 3])], "None is neither seconds nor"),
        ([line(times=["01/02/2030"] * 3)], "neither seconds nor"),
        ([line(coordTimes=[1, 2, 3])], "two lists of times"),
        ([line(times=DATES)], "dates, from 2030-05-17T12:00:10Z to .*--traffic-start"),
        ([line(), line(times=DATES)], "both dates and seconds"),
        ([line(times=[DATES[0][:-1], *DATES[1:]])], "both dates and dates with no time zone"),
        ([line([[y, x, z] for x, y, z in PLACES])], "km from the scenario.*latitude first"),
        ([line([[385_000, 6_672_000, 9]] * 3)], r"not \[longitude, latitude, metres\]"),
        ([line(PLACES[:1], times=[1])], "fewer than two"),
        ([line(PLACES[:1] * 2, times=[1, 1])], "lasts no time"),
        ([line(separation="wide")], "the separation 'wide'"),
        ([line(separation=0)], "the separation 0"),
        *(
            ([line(**{key: 60})], f"'{key}'; give one 'separation'")
            for key in ("seperation", "raduis", "sep_m", "radius_km", "safety_buffer", "diameter")
        ),
        ([line(altitude_unit="ft")], "give its heights and sizes in metres"),
        ([line([PLACES[0], [0, 0, 12], PLACES[2]])], r"\(0, 0\) as position 1"),
        ([line([PLACES[0], [0, 0, 12], PLACES[2]], times=[0, 1e5, 2e5])], "has no fix"),
        ([line([*PLACES[:2], [0, 60.17, 9]])], "has no fix"),
        ([line(), line([[0, 0, 0]] * 3)], "feature 1 .*has no fix"),
        ([line(), line([[y, x, z] for x, y, z in PLACES])], "feature 1 .*latitude first"),
        ([line([PLACES[0], [25.5, 60.17, 12], PLACES[2]])], "jumps 31,... m in 10 s"),
        ([line([[*PLACES[0][:2], z] for z in (80, 0, 80)], times=[1, 2, 3])], "jumps 80 m"),
        ([line([[10, 50, 9]] * 3)], "km from the scenario.*another city"),
        (
            [line(times=[20300517093000 + each for each in (0, 1, 2)])],
            "no time zone, from 2030-05-17T09:30:00 ",
        ),
        ([line(times=[17052030093000 + each for each in (0, 1, 2)])], "neither seconds nor"),
        ([line(times=[300517093000 + each for each in (0, 1, 2)])], "neither seconds nor"),
        ([line(PLACES[:1] * 20, times=[*range(93050, 93060), *range(93100, 93110)])], "digits"),
        ([line(times=[-30, -20, -10])], "no track is present.*ends 10 s before"),
        ([line(times=[300, 320, 340])], "no track is present.*comes after 300 s"),
        ([line(), feature(name="zone")], r"feature 1 \('zone'\) is a polygon, so give it"),
        ([feature(times=[9, 3])], "times that do not increase"),
        ([feature(times=[3, 9])], "needs a 'bottom' and a 'top'"),
        ([feature(times=[3, 9], bottom=0, top="high")], "not metres"),
        ([feature(times=[3, 9], bottom=9, top=5, altitudeMode="relativeToGround")], "not under"),
        ([line(stray_speed=1)], "no 'stray'"),
        ([line(stray=3, stray_speed="quick")], "give a number of m/s"),
        ([line(stary=3)], "has 'stary'"),
        ([line(stray=3, stray_sped=1)], "has 'stray_sped'"),
        ([line(), line(PLACES[0], "Point")], "feature 1 is a point"),
        ([line(), line() | {"geometry": None}], "feature 1 has no geometry"),
        ([line(PLACES * 17_000, times=[*range(51_000)])] * 2, "limit of 100,000 points"),
        ([line("abc")], "not a well-formed"),
        ([], "it has no lines"),
    ],
)
def test_what_is_faulty_or_ambiguous_is_refused_by_name(write, features, cause):
    with pytest.raises(InputError, match=f"lines.geojson: .*{cause}"):
        with_traffic(world(), write(*features))


def test_what_a_file_cannot_be_read_against_is_refused(write):
    for scenario, members, options, cause in [
        (straight(), {}, {}, "has no origin"),
        (world(), {"crs": {"properties": {"name": "EPSG:4979"}}}, {}, "its crs"),
        (world(), {}, {"start": NOON}, "its times are seconds, from 10 to 35.5"),
        (world(), {}, {"start": "noon"}, "--traffic-start"),
        (world(), {}, {"ground": np.nan}, "--traffic-ground"),
    ]:
        with pytest.raises(InputError, match=cause):
            with_traffic(scenario, write(line(), **members), **options)


def test_a_ground_that_buries_a_track_is_refused(write):
    with pytest.raises(InputError, match="feature 0 would be 86 m or more under the ground"):
        with_traffic(world(), write(line(altitudeMode=None)), ground=100)


def test_each_file_must_have_a_track_during_the_flight(write, tmp_path):
    late = write(line(times=[3610, 3620, 3630])).rename(tmp_path / "late.geojson")
    with pytest.raises(InputError, match=r"late\.geojson: no track is present"):
        with_traffic(world(), write(line()), late)


@pytest.mark.parametrize("around", [HELSINKI, FIJI])
def test_a_flight_read_back_holds_its_true_paths_and_its_own_traffic(around, tmp_path):
    """Long steps, so that the lines cut corners. The second world is a little way off."""
    leader = {"start": [0, 0, 0], "segments": [[21, 0.1, 0.3], [21, -0.1, -0.25]]}
    first = world(around, leader=leader, traffic=[{"points": POINTS.tolist(), "name": "kite"}])
    flight = fly(parallel_env(first, dt=6.0), Tracker())
    save_tracks(flight, file := tmp_path / "one/flight.geojson")
    second = world(degrees([[0, -100]], around)[0].tolist(), separation=0.5)
    *team, kite = (second := with_traffic(second, file)).traffic
    times, *axes = np.transpose(kite.points)  # the antimeridian adds a point
    read = np.transpose([np.interp(SECONDS, times, axis) for axis in axes])
    np.testing.assert_allclose(read - [0, 100, 0], POINTS[:, 1:], atol=2e-3)
    assert kite.name == "kite"
    truth = oracle.judge(flight)
    for track, places in zip(team, truth.places, strict=True):
        times, *axes = np.transpose(track.points)
        read = np.transpose([np.interp(truth.times, times, axis) for axis in axes])
        off = np.linalg.norm(read - places - [0, 100, 0], axis=1).max()
        assert (times[0], times[-1]) == (0, 42)
        assert 1.1 < 1 + off <= track.separation < 2.5
    assert team[0].name == "leader of one/flight"

    save_tracks(fly(parallel_env(second), Tracker()), again := tmp_path / "two/flight.geojson")
    third = with_traffic(world(degrees([[0, -200]], around)[0].tolist()), file, again)
    assert [each.name for each in third.traffic[3:5]] == ["kite", "leader of two/flight"]
    assert len(third.traffic) == 7


def test_the_leader_is_planned_again_only_if_it_must_be_or_the_conflict_is_named(write):
    planned = Mission(world(leader=PLANNED)).scenario
    assert with_traffic(planned, write(hovering(45, 3))).leader == planned.leader
    moved = with_traffic(planned, write(hovering(45, 0, separation=4))).to_dict()
    times = np.linspace(0, sum(row[0] for row in moved["leader"]["segments"]), 2000)
    assert np.linalg.norm(oracle.leader_at(moved, times)[0] - [45, 0, 0], axis=1).min() >= 4
    with pytest.raises(InputError, match=r"too near traffic 0 \(crane\) at 41 s"):
        with_traffic(world(), write(hovering(45, 0, separation=4)))


def test_the_commands_take_traffic(magk_here, write, tmp_path):
    far = shapely.box(200, 200, 220, 220)
    town = write_map(tmp_path, feature(height=10), feature(far, height=10))
    ends = ["{1},{0},40".format(*degrees([[x, 100]])[0]) for x in (-100, 300)]
    file = write(hovering(100, 100, 140, altitudeMode=None, times=[900, 999], separation=12))
    options = "--traffic", file, "--traffic-start", 900, "--traffic-ground", 100
    city = "city", town, "--start", ends[0], "--goal", ends[1], *options
    assert "no track is present" in magk_here(*city, "--traffic-start", 0, status=1)
    assert not (tmp_path / "city.toml").exists()
    magk_here(*city)
    (crane,) = Scenario.load(tmp_path / "city.toml").traffic
    assert (crane.points[0][::3], crane.points[1][0]) == ((0, 40), 99)
    magk_here("run", "city.toml")
    flight = Flight.load(tmp_path / "out/flight.json")
    assert np.linalg.norm(oracle.judge(flight).places - crane.points[0][1:], axis=-1).min() >= 12

    again = "run", "city.toml", "--traffic", "out/flight.geojson"
    assert "it is being read" in magk_here(*again, status=1)
    assert "(leader of out/flight) at 0 s" in magk_here(*again, "--out", "b", status=1)
    magk_here(*again, "--traffic-start", 5, "--out", "b")
    traffic = Flight.load(tmp_path / "b/flight.json").mission.scenario.traffic
    assert [each.points[0][0] for each in traffic] == [0, -5, -5, -5, -5]
    assert "need a --traffic" in magk_here("run", "--traffic-start", 5, status=1)


def test_the_bounds_of_a_track_that_strays_are_read_and_written(write, tmp_path):
    scenario = with_traffic(world(), write(line(stray="10 ft", Stray_Speed="0.5")))
    assert (scenario.traffic[0].stray, scenario.traffic[0].stray_speed) == (3.048, 0.5)
    save_tracks(fly(parallel_env(scenario), Tracker()), tmp_path / "flight.geojson")
    written = json.loads((tmp_path / "flight.geojson").read_text())["features"][-1]
    again = with_traffic(world(), write(written)).traffic[0]
    assert (again.stray, again.stray_speed) == (3.048, 0.5)


@pytest.mark.parametrize(
    ("tags", "heights"),
    [
        ({"times": [10, 50]}, (-5, 40)),
        ({"start": "10", "end": 50, "top": "12 m"}, (-5, 12)),
        ({"times": [10, 50], "bottom": 20, "top": 21}, (20, 21)),
    ],
)
def test_a_polygon_with_times_closes_all_the_air_over_it_and_little_more(write, tags, heights):
    corners = np.array([[0, 20], [90, 20], [90, 40], [30, 45], [25, 100], [0, 100], [0, 20]])
    drawn = line([degrees(corners).tolist()], "Polygon", **{"times": None, "name": "fire"} | tags)
    scenario = with_traffic(world(bounds=[[-99, -99, -5], [199, 199, 40]]), write(drawn))
    assert {(each.name, each.points[0][0], each.points[1][0]) for each in scenario.traffic} == {
        ("fire", 10, 50)
    }
    places = np.random.default_rng(0).uniform(
        [-20, 0, heights[0]], [110, 120, heights[1]], (9000, 3)
    )
    apart = shapely.distance(shapely.Polygon(corners), shapely.points(places[:, :2]))
    is_closed = oracle.from_traffic(scenario.to_dict(), places, np.full(len(places), 30)) <= 1
    assert is_closed[apart == 0].all()
    assert apart[is_closed].max() < max(each.separation for each in scenario.traffic) < 8
