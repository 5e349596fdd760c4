import csv
import re
from functools import cache

import numpy as np
import pettingzoo.test
import pytest
import yaml
from cflib.crtp.radiodriver import RadioDriver

import oracle
from magk_baselines.simple import Tracker
from magk_env import InputError, fly, load_suite, parallel_env
from magk_env.crazyflie import Quadrotors
from magk_env.crazyflie.export.files import write_export
from magk_env.crazyflie.export.staging import Placement, stage
from magk_env.crazyflie.team import read_team
from magk_safety import Gatekeeper
from worlds import cylinder, straight


@cache
def gate_flight(index=0):
    policy = Tracker()
    return fly(Gatekeeper(parallel_env(f"gate/{index}"), policy), policy)


@cache
def hop():
    """Two seconds of flight, half a metre up, to keep real-time tests short."""
    table = load_suite("gate")[0].to_dict()
    leader = {"start": [-3, 0, 0.5], "segments": [[2, 0.3, 0]]}
    return fly(parallel_env(straight(**table | {"leader": leader})), Tracker())


@pytest.mark.parametrize("index", range(5))
def test_the_team_breaks_formation_passes_in_single_file_and_forms_again(index):
    flight = gate_flight(index)
    verdict = oracle.judge(flight)
    assert verdict.safe
    leader, *followers = verdict.places
    course = (leader[-1] - leader[0])[:2] / np.linalg.norm((leader[-1] - leader[0])[:2])
    aside = (np.array(followers) - leader)[..., :2] @ [-course[1], course[0]]
    crossings = [np.argmax(places[:, 0] > 0) for places in verdict.places]
    np.testing.assert_allclose(aside[:, len(leader) // 10], [0.5, -0.5], atol=0.05)
    assert np.abs(aside[[0, 1], crossings[1:]]).max() < 0.15
    assert np.diff(np.sort(verdict.times[crossings])).min() > 0.8
    np.testing.assert_allclose(aside[:, -1], [0.5, -0.5], atol=0.06)
    assert (
        np.linalg.norm(
            (flight.states[-1] - flight.mission.slots(flight.mission.steps))[:, :3], axis=1
        ).max()
        < 0.3
    )


@pytest.mark.parametrize(
    "index", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in range(1, 5))]
)
def test_quadrotors_fly_the_gate(index):
    policy = Tracker()
    env = Quadrotors(Gatekeeper(parallel_env(f"gate/{index}"), policy))
    table = fly(env, policy, seed=index).mission.scenario.to_dict()
    planned, flown = env.positions()
    errors = np.linalg.norm(flown - planned, axis=-1)
    assert 0.002 < np.sqrt((errors**2).mean(axis=0)).max() < 0.05
    assert errors.max() < 0.1
    clearance = oracle.clearances(table | {"keep_clear": 0.06}, flown).min()
    assert 0 < clearance == pytest.approx(env.measures()["true_clearance"].min())
    apart = np.linalg.norm((flown - np.roll(flown, 1, axis=1)) / [0.25, 0.25, 0.75], axis=-1).min()
    assert 1 < apart == pytest.approx(env.measures()["true_separation"].min())


def test_the_quadrotor_wrapper_is_seeded_and_refuses_an_air_taxi():
    def make():
        return Quadrotors(parallel_env(hop().mission.scenario))

    pettingzoo.test.parallel_api_test(make(), 5)
    pettingzoo.test.parallel_seed_test(make, 3)
    with pytest.raises(InputError, match="cannot fly 30 m/s"):
        Quadrotors(parallel_env("city/0")).reset()


def read_csv(path, samples=200):
    """Each piece's value and three derivatives, as (order, pieces, samples, axis)."""
    header, *rows = csv.reader(path.read_text().splitlines())
    assert (header[0], header[1], header[-1], len(header)) == ("duration", "x^0", "yaw^7", 33)
    rows = np.array(rows, float)
    assert 1 < len(rows) <= 31
    polynomial = np.polynomial.polynomial
    pieces = [(np.linspace(0, row[0], samples), row[1:].reshape(4, 8).T) for row in rows]
    return np.array(
        [
            [polynomial.polyval(t, polynomial.polyder(c, order)).T for t, c in pieces]
            for order in range(4)
        ]
    )


@pytest.mark.parametrize("index", range(5))
def test_exported_curves_are_smooth_at_rest_and_safe(tmp_path, index):
    flight = gate_flight(index)
    *files, _ = write_export(stage(flight, Placement()).curves, tmp_path)
    curves = np.array([read_csv(path) for path in files])
    np.testing.assert_allclose(curves[:, :, 1:, 0], curves[:, :, :-1, -1], atol=2e-3)
    np.testing.assert_allclose(curves[:, 1:3, [0, -1], [0, -1]], 0, atol=1e-4)
    places = curves[:, 0, ..., :3].reshape(3, -1, 3)
    np.testing.assert_allclose(
        places[1:, [0, -1]], flight.states[[0, -1], :, :3].swapaxes(0, 1), atol=1e-4
    )
    assert (
        oracle.clearances(flight.mission.scenario.to_dict() | {"keep_clear": 0.11}, places).min()
        > 0
    )
    assert (
        np.linalg.norm((places - np.roll(places, 1, axis=0)) / [0.25, 0.25, 0.75], axis=-1).min()
        > 1.4
    )
    assert np.linalg.norm(curves[:, 1, ..., :3], axis=-1).max() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("placement", "cause"),
    [
        ({"speed": 1.45}, "acceleration reaches"),
        ({"speed": 3}, "speed reaches"),
        ({"scale": 0.5}, "from obstacle"),
        ({"room": (3, 3, 2), "scale": 1}, "from a wall"),
    ],
)
def test_a_refusal_names_a_change_that_passes(placement, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        stage(gate_flight(), Placement(**placement))
    options = re.findall(r"--(\w+) ([\d. ]+)", str(refusal.value).partition("It passes with")[2])
    advice = {
        name: values.split() if name == "room" else values.strip() for name, values in options
    }
    assert advice
    stage(gate_flight(), Placement(**placement | advice))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"offsets": [[-1.5, 0, 0]]}, "in flight are .* downwash"),
        ({"offsets": [[0, 0, 12]]}, "at take-off are .* downwash"),
        (
            {"obstacles": [cylinder(0, 0, 2) | {"top": -5}]},
            "leader at take-off is .* from obstacle 0",
        ),
        ({"obstacles": [cylinder(30, 5, 2)]}, "No scale or speed"),
    ],
)
def test_an_unsafe_staging_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        stage(fly(parallel_env(straight(**changes)), Tracker()), Placement(room=(6.6, 5, 3)))


def test_export_keeps_a_labs_team_file(magk, tmp_path):
    gate_flight().save(tmp_path / "flight.json")
    magk("export", "flight.json", "--out", "lab", "--fixed-yaw")
    assert not read_csv(tmp_path / "lab/leader.csv")[..., 3].any()
    team = tmp_path / "lab/crazyflies.yaml"
    assert yaml.safe_load(team.read_text())["fileversion"] == 3
    team.write_text(edited := team.read_text().replace("/80/", "/90/"))
    assert "crazyflies.new.yaml" in magk("export", "flight.json", "--out", "lab")
    assert team.read_text() == edited


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("fileversion: 3", "fileversion: 4", "fileversion"),
        ("enabled: true", "enable: true", "did you mean 'enabled'"),
        ("enabled: true", "enabled: false", "needs 3 enabled robots, not 0"),
        ("E702", "E701", "same uri"),
        ("controller: 2", "controller: 1", r"controller 1, .* only with 2 \(Mellinger"),
        ("controller: 2", "controller: '3'", "stabilizer.controller 3"),
        ("estimator: 2", "estimator: 1", r"estimator 1, .* only with 2 \(Kalman"),
        ("estimator: 2", "estimator: kalman", "stabilizer.estimator"),
        ("enHighLevel: 1", "enHighLevel: .nan", "commander.enHighLevel"),
        ("E702", "E702?rate_limit=fast", "rate_limit in follower_0's uri"),
        ("E702", "E702?rate_limit=-1", "rate_limit in follower_0's uri"),
        ("2M/", "", "is not like radio://"),
        ("follower_1:", "follower_0:", "'follower_0' appears twice"),
        ("  leader:", "\tleader:", "not valid YAML"),
        ("robots:", "robots: !!python/object/apply:os.getcwd []\nx:", "not valid YAML"),
    ],
)
def test_a_mistyped_team_file_names_the_cause(tmp_path, old, new, cause):
    path = write_export(stage(hop(), Placement()).curves, tmp_path)[-1]
    text, team = path.read_text(), read_team(path, 3)
    path.write_text(text.replace("E7", "e7").replace("2M", "2m"), encoding="utf-16", newline="\r\n")
    assert read_team(path, 3) == team
    path.write_text(text.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_team(path, 3)


LAB_FILE = """
robots:
  cf1:
    uri: radio://0/80/2M
    initial_position: [0, 0, 0]
    initial_quaternion: [0, 0, 1, 0]
    type: bl
  wand: {id: 7, initial_position: [0, 0, 0]}
  ball: {type: object}
  cf2:
    uri: radio://*/80/2M/e1
    initial_position: [1, 0, 0]
    colour: red
    firmware_params: {ctrlMel: {mass: "0.04"}}
robot_types:
  bl: {firmware_params: {ctrlMel: {mass: 0.045, massThrust: 80000}}, big_quad: false}
  object: {connection: none}
all: {firmware_params: {ctrlMel: {mass: 0.03}, ring: {headlightEnable: true}}}
poses_qos_deadline: 100
"""


def test_a_labs_own_team_file_is_read_as_crazyswarm_would(tmp_path):
    (tmp_path / "lab.yaml").write_text(LAB_FILE)
    one, two = read_team(tmp_path / "lab.yaml", 2).values()
    assert RadioDriver.parse_uri(one.uri)[3] == tuple(RadioDriver.parse_uri("radio://0/80/2M")[3])
    assert RadioDriver.parse_uri(two.uri)[:4] == (0, 80, 2, (0, 0, 0, 0, 0xE1))
    light = {"ring.headlightEnable": 1}
    assert one.parameters() == {"ctrlMel.mass": 0.045, "ctrlMel.massThrust": 80000} | light
    assert two.parameters() == {"ctrlMel.mass": 0.04} | light


def test_the_simulation_command(magk, tmp_path):
    hop().save(tmp_path / "hop.json")
    assert "cm RMS" in magk("fly", "hop.json", "--backend", "sim")
    assert (tmp_path / "out/tracking.png").exists()
