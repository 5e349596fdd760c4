"""Each piece of advice in a refusal is followed, and must work."""

import re
from pathlib import Path

import pytest

from magk_baselines.simple import Tracker
from magk_env import InputError, MagkError, Mission, Scenario, fly, parallel_env
from magk_env.crazyflie.export.staging import Placement, stage
from magk_safety import Gatekeeper, SafetyFilter
from worlds import cylinder, straight

TEXT = (Path(__file__).parents[1] / "examples/scenario.toml").read_text()


def start(dt=None, **changes):
    return SafetyFilter(Mission(straight(**changes), dt))


def refusal(make, *arguments, **options):
    with pytest.raises(MagkError) as caught:
        make(*arguments, **options)
    return str(caught.value)


def number_after(words, message):
    return float(re.search(rf"{words} ([\d.e+-]*\d)", message)[1])


@pytest.mark.parametrize(
    ("dt", "changes"),
    [
        (50, {}),
        (None, {"obstacles": [cylinder(30, 2.01, 2)]}),
        (None, {"offsets": [[0, 1.05, 0]]}),
        (None, {"bounds": [[-99, -99, -0.05], [199, 99, 9]]}),
    ],
)
def test_the_step_that_is_advised_passes(dt, changes):
    advised = number_after("use a shorter dt, such as", refusal(start, dt, **changes))
    assert all(start(advised, **changes).commitments())


def floor(depth, keep_clear=0):
    climbing = {"start": [0, 0, 0], "segments": [[60, 0, 0.1]]}
    room = [[-99, -99, -depth], [199, 99, 50]]
    return {"bounds": room, "leader": climbing, "keep_clear": keep_clear}


@pytest.mark.parametrize(
    ("world", "touching", "cause"),
    [
        (floor, 0, "too near the wall at low z at 0 s"),
        (lambda depth: floor(depth, 0.5), 0.5, "too near the wall at low z"),
        (lambda gap: {"offsets": [[-gap, 0, 0]]}, 1, "1 times the separation from the leader"),
        (lambda gap: {"offsets": [[-3, 5, 0], [-3, 5 + gap, 0]]}, 1, "separation from follower_0"),
        (
            lambda gap: {"offsets": [[0, 0, 2 * gap]], "separation_vertical": 2},
            1,
            "1 times the separation from the leader",
        ),
        (
            lambda gap: {"obstacles": [cylinder(-5 - gap, 5, 2)]},
            0,
            "follower_0 .* starts 0 m from obstacle 0",
        ),
    ],
)
def test_where_no_step_helps_the_room_that_is_asked_for_does(world, touching, cause):
    message = refusal(start, **world(touching))
    assert re.search(cause, message)
    assert "dt" not in message
    words = "sideways or" if "wall at low z" in message else "needs"
    assert all(start(**world(number_after(words, message))).commitments())


def test_the_circle_that_is_asked_for_is_a_safe_ending():
    def corridor(width):
        return start(bounds=[[-9, -1, -9], [99, width, 9]], offsets=[[-3, 0, 0]])

    assert all(corridor(number_after("clear circle", refusal(corridor, 8))).commitments())


def test_a_slot_out_of_reach_is_not_blamed_on_room_or_step():
    level = {"turn_radius": 10, "climb_deg": [0, 0], "speed": [1, 1]}
    message = refusal(start, vehicle=level, offsets=[[0, 0, 5]])
    assert message.endswith("within its climb limits and 100 turn radii")


def test_the_planner_asks_for_room_at_the_end_that_lacks_it():
    def plan(depth):
        return start(**floor(depth) | {"leader": {"start": [0, 0, 0], "goal": [110, 40, 20]}})

    message = refusal(plan, 0)
    assert "the leader's start is too near" in message
    assert all(plan(number_after("needs", message)).commitments())


def load(folder, text):
    (folder / "a.toml").write_text(text)
    return Scenario.load(folder / "a.toml")


@pytest.mark.parametrize(
    ("old", "new", "meant"),
    [
        ("radius = 6", "radius = 6\nheight = 9", "top"),
        ("high =", "height =", "high"),
        ("center = [40", "centre = [40", "center"),
        ("offsets", "offset", "offsets"),
        ("radius = 7", "radius = 7\ntop = 9", None),
        ("radius = 7", "radius = 7\nradii = 9", None),
        ("high =", "radius = 1\nhigh =", None),
        ("goal =", "turn_radius = 1\ngoal =", None),
        ("offsets", "separation_horizontal = 2\noffsets", None),
    ],
)
def test_a_key_is_suggested_only_if_it_works(tmp_path, old, new, meant):
    text = TEXT.replace(old, new)
    message = refusal(load, tmp_path, text)
    wrong = re.search(r"unknown key '(?:.*?\.)*?(\w+)';", message)[1]
    assert "belongs" not in message
    if suggested := re.search(r"did you mean '(\w+)'", message):
        assert load(tmp_path, text.replace(f"{wrong} =", f"{suggested[1]} ="))
    assert suggested[1] == meant if meant else not suggested


@pytest.mark.parametrize(
    ("line", "home", "before"),
    [
        ("separation = 1.0\n", "at the top", "format"),
        ("turn_radius = 10\n", "in the table 'vehicle'", "climb_deg"),
    ],
)
def test_a_misplaced_key_is_sent_to_its_table(tmp_path, line, home, before):
    without = TEXT.replace(line, "")
    assert f"belongs {home}" in refusal(load, tmp_path, without + line)
    assert load(tmp_path, without.replace(before, line + before)) == load(tmp_path, TEXT)


@pytest.mark.parametrize("options", [{"speed": 0.01}, {"scale": 1000}, {"margin": 0.4}])
def test_the_staging_that_is_advised_passes(options):
    policy = Tracker()
    flight = fly(Gatekeeper(parallel_env("gate/0"), policy), policy)
    advice = refusal(stage, flight, Placement(**options)).partition("It passes with")[2]
    for name, *values in map(str.split, advice.split("--")[1:]):
        options = options | {name: values if name == "room" else values[0]}
    assert stage(flight, Placement(**options)).curves.duration <= 300


def test_a_safe_flight_is_not_sent_back_to_gatekeeper():
    stacked = fly(parallel_env(straight(offsets=[[0, 0, 12]])), Tracker())
    with pytest.raises(InputError, match=r"at take-off .* that was tried passes$"):
        stage(stacked, Placement(room=(6.6, 5, 3)))
