import json
import re
from pathlib import Path

import numpy as np
import pytest

from magk_baselines.simple import Tracker
from magk_bench.results.schema import Result
from magk_env import Flight, InputError, Mission, Scenario, fly, load_suite, parallel_env
from magk_env.crazyflie.team import read_team
from magk_safety import Gatekeeper
from paths import EXAMPLE, FORMATS
from worlds import cylinder, straight, table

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


def flight_in(path):
    flight = Flight.load(path)
    return flight.mission.scenario, flight.interventions, flight.figures()


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("scenario-1.toml", Scenario.load),
        ("flights-1/0000.json", flight_in),
        ("result-1.json", Result.load),
    ],
)
def test_case_and_a_missing_format_change_nothing(tmp_path, name, read):
    text, removed = re.subn(r'"?format"? ?[:=] ?1,?', "", (FORMATS / name).read_text())
    words = "type|radius|vehicle|interventions|settings|sphere|join|offsets|gatekeeper|commitment"
    text, raised = re.subn(rf"\b({words})\b", lambda word: word[0].title(), text)
    assert removed
    assert raised
    (path := tmp_path / Path(name).name).write_text(text.replace('"box"', '" BOX "'))
    assert read(path) == read(FORMATS / name)


def test_a_scenario_with_no_format_is_saved_with_one(tmp_path):
    bare = {key: value for key, value in table().items() if key != "format"}
    Scenario.from_dict(bare).save(tmp_path / "a.toml")
    assert (tmp_path / "a.toml").read_text().startswith("format = 1\n")
    assert "format" not in bare


def test_a_follower_may_be_numbered_with_a_point():
    (join,) = straight(changes=[{"type": "join", "time": 1, "follower": 1.0}]).changes
    assert repr(join.follower) == "1"


def test_a_team_file_as_typed(tmp_path):
    (tmp_path / "team.yaml").write_bytes(
        """robots:  # café
          Follower_0: {URI: "RADIO://0/80/2m/e7e7e7e702?rate_limit=9", initial_position: [1, 0, 0]}
          Leader: {uri: "radio://0/80/2M/E7E7E7E701", initial_position: [5e-1, 0, 0]}
          3: {uri: "usb://0", initial_position: [0, 0, 0], Enabled: no}
        """.encode()
    )
    leader, follower = read_team(tmp_path / "team.yaml", 2).values()
    assert leader.initial_position == (0.5, 0, 0)
    assert follower.uri == "radio://0/80/2M/E7E7E7E702?rate_limit=9"


@pytest.mark.parametrize("name", ["a.toml", "a.json"])
def test_a_saved_scenario_loads_exactly(tmp_path, name):
    scenario = load_suite("paper")[4]
    scenario.save(tmp_path / name)
    assert Scenario.load(tmp_path / name) == scenario


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 1", "format = 2", "format 2 needs a newer magk-env"),
        ("format = 1", "format = 0", "format 0 is no version"),
        (
            "turn_radius",
            "turn_raduis",
            "unknown key 'vehicle.turn_raduis'; did you mean 'turn_radius'",
        ),
        ("separation = 1.0", "separation = 1\nSeparation = 2", "'separation' appears twice"),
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
        ('"sphere"', '"ball"', "type is 'ball'; choose from 'cylinder'"),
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
        Mission(straight(**changes)).start()


def test_a_flight_loads_exactly(tmp_path):
    flight = fly(Gatekeeper(parallel_env(EXAMPLE, fixed_speed=True)), Tracker())
    flight.save(tmp_path / "flight.json")
    loaded = Flight.load(tmp_path / "flight.json")
    assert np.array_equal(loaded.states, flight.states)
    assert np.array_equal(loaded.controls, flight.controls)
    assert loaded.interventions == flight.interventions != ()
    assert loaded.figures() == flight.figures()


def test_a_pasted_hard_space_is_a_space_outside_quotes(tmp_path):
    (tmp_path / "a.toml").write_text('name\xa0=\xa0"a\xa0b"\n' + TEXT, encoding="utf-8")
    assert Scenario.load(tmp_path / "a.toml").name == "a\xa0b"


@pytest.mark.parametrize(("words", "encoding"), [("20° café", "cp1252"), ("編隊の表", "cp932")])
def test_a_code_page_is_refused_by_its_line(tmp_path, words, encoding):
    (tmp_path / "a.toml").write_text(f"\n# {words}\n{TEXT}", encoding=encoding)
    with pytest.raises(InputError, match=r"line 2 is not UTF-8 .* save it as UTF-8"):
        Scenario.load(tmp_path / "a.toml")
