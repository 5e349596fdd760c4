import json
from pathlib import Path

import numpy as np
import pytest

from magk_baselines.simple import Tracker
from magk_env import Flight, InputError, Mission, Scenario, fly, load_suite, parallel_env
from magk_env.files.storage import replacing
from magk_safety import Gatekeeper
from worlds import cylinder, straight, table

EXAMPLE = Path(__file__).parents[1] / "examples/scenario.toml"
TEXT = EXAMPLE.read_text()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    clean = Scenario.load(EXAMPLE)
    for name, text in [
        ("a.TOML", "# café\n" + TEXT),
        ("a.json", json.dumps(clean.to_dict(), indent=1)),
    ]:
        (tmp_path / name).write_text(text, encoding=encoding, newline=newline)
        assert Scenario.load(tmp_path / name) == clean


@pytest.mark.parametrize("name", ["a.toml", "a.json"])
def test_a_saved_scenario_loads_exactly(tmp_path, name):
    scenario = load_suite("paper")[4]
    scenario.save(tmp_path / name)
    assert Scenario.load(tmp_path / name) == scenario


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 1", "format = 2", "format 2 needs a newer magk-env"),
        ("format = 1", "", "format is missing"),
        (
            "turn_radius",
            "turn_raduis",
            "unknown key 'vehicle.turn_raduis'; did you mean 'turn_radius'",
        ),
        ("separation", "Separation", "did you mean 'separation'"),
        (
            "goal = [110, 40, 20]",
            "goal = [1, 2, 3]\nbounds = 1",
            "'bounds' belongs in another table",
        ),
        ("goal = [110, 40, 20]", "", "give a goal"),
        (
            "goal = [110, 40, 20]",
            "segments = [[9, 0, 15]]",
            r"segments\[0\]: climb 15.0 .* radians",
        ),
        ("goal = [110, 40, 20]", "segments = [[9, 5, 0]]", "turn rate 5.0 is past the limit"),
        ("radius = 6", "radius = -6", r"obstacles\[0\].*radius.*not -6"),
        ("radius = 6", "radius = nan", r"obstacles\[0\].*radius"),
        ("radius = 6", "radius = true", "valid number"),
        ("[40, 15]", "[40, 15, 3]", "center.*at most 2 items"),
        ('"sphere"', '"Sphere"', "type is 'Sphere'; choose from 'cylinder'"),
        ('type = "sphere"', "", r"obstacles\[1\].type is missing"),
        ("[0.8, 1.0]", "[1.0, 0.8]", r"speed is \[slowest, fastest\]"),
        ("[98, 28, 30]", "[98, 2, 30]", "must be below"),
        ("[98, 28, 30]", "[98, 2", "not valid TOML"),
        (TEXT, "", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_a_malformed_scenario_names_the_cause(tmp_path, old, new, cause):
    (tmp_path / "a.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=f"a.toml: .*{cause}"):
        Scenario.load(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"obstacles": [cylinder(-3, -5, 1)]}, "follower_1 starts inside obstacle 0"),
        ({"obstacles": [cylinder(0, 0, 1)]}, "the leader starts inside obstacle 0"),
        ({"bounds": [[-9, -9, -9], [99, 4, 9]]}, "follower_0 starts beyond the wall at high y"),
        ({"offsets": [[-3, 5, 0], [-3, 5.5, 0]]}, "slots of follower_0 and follower_1 overlap"),
        ({"offsets": [[0, 0, 2]], "separation_vertical": 3}, "the leader and follower_0 overlap"),
        ({"obstacles": [cylinder(30, 0, 1)]}, "the leader hits obstacle 0 .* at 29 s"),
        ({"leader": table()["leader"] | {"goal": [61, 0, 0]}}, "end 1 m from its goal"),
    ],
)
def test_an_impossible_scenario_names_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        Mission(straight(**changes))


def test_a_flight_loads_exactly(tmp_path):
    flight = fly(Gatekeeper(parallel_env(EXAMPLE, fixed_speed=True)), Tracker())
    flight.save(tmp_path / "flight.json")
    loaded = Flight.load(tmp_path / "flight.json")
    assert np.array_equal(loaded.states, flight.states)
    assert np.array_equal(loaded.controls, flight.controls)
    assert loaded.interventions == flight.interventions != ()
    assert loaded.figures() == flight.figures()


def test_a_folder_is_a_suite_in_natural_order(tmp_path):
    for number in (10, 2):
        straight(separation=number / 10).save(tmp_path / f"world{number}.toml")
    assert [world.name for world in load_suite(tmp_path)] == ["world2.toml", "world10.toml"]
    straight(offsets=[[-4, 0, 0]]).save(tmp_path / "solo.json")
    with pytest.raises(InputError, match="one team size"):
        parallel_env(suite=tmp_path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def write_half():
        with replacing(tmp_path / "kept") as scratch:
            scratch.write_text("ha")
            raise KeyboardInterrupt

    (tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
