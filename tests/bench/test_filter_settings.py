"""A filter's own settings, and its name in a row."""

from functools import partial

import numpy as np
import pytest

from magk_bench import evaluate
from magk_bench.cli import app
from magk_bench.leaderboard.ranking import read_sections
from magk_bench.results.schema import Result
from magk_bench.results.verify import verify
from magk_bench.settings import Settings
from magk_env import Flight, InputError, Suite
from magk_safety import Links
from worlds import straight

ONE = Suite("one", [straight()])


class Turning:
    def __init__(self, mission, turn=0.0, horizon=1, spare=None):
        self.turn = sum(turn for _ in range(horizon))

    def filter(self, states, actions):
        return np.tile([self.turn, 0, 1], (len(actions), 1))


TURNING = f"{__name__}:Turning"


def typed(*words):
    return app.parse_args(["bench", *words], exit_on_error=False)[1].arguments["settings"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2", 2),
        ("-2.5e-1", -0.25),
        (".5", 0.5),
        ("false", False),
        ("False", False),
        ("null", None),
        ("[1, 2]", [1, 2]),
        ("(1, 2)", [1, 2]),
        ('{"a": 1}', {"a": 1}),
        ("{a = 1}", {"a": 1}),
        ("'2'", "2"),
        ("fast", "fast"),
        ("a=b", "a=b"),
        ("2030-05-17", "2030-05-17"),
        ("exit()", "exit()"),
        ("", ""),
    ],
)
def test_a_value_is_read_as_it_is_usually_written(text, value):
    keywords = typed("--filter-setting", f"key={text}").filter_keywords()
    assert repr(keywords) == repr({"key": value})


@pytest.mark.parametrize(
    ("flags", "setting", "keywords"),
    [
        ("--horizon 0", "horizon=0", {"horizon": 0}),
        ("--fallback nearest", "fallback=nearest", {"fallback": "nearest"}),
        ("--delay 1 --loss 0.1", "links={delay=1, loss=0.1}", {"links": Links(1, 0.1)}),
    ],
)
def test_a_shorthand_is_the_same_as_its_setting(flags, setting, keywords):
    short = typed("--filter", TURNING, *flags.split())
    long = typed("--filter", TURNING, "--filter-setting", setting)
    assert long.model_dump() == short.model_dump()
    assert (long.filter_keywords(), " ".join(long.changed_options())) == (keywords, flags)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--filter-setting margin", "is KEY=VALUE"),
        ("--filter-setting top-speed=1", "named as in Python"),
        ("--filter-setting margin=inf", "finite"),
        ("--filter-setting horizon=-1", "--horizon: Input should be greater"),
        ("--filter-setting horizon=0 --horizon 1", "not both"),
        ("--filter-setting links=3 --loss 0.1", "given twice"),
        ("--filter-setting links={partitions=[]}", "a table of delay and loss"),
        ("--filter none --filter-setting margin=1", "--filter-setting does not apply"),
        ("--filter none --horizon 0", "--horizon does not apply"),
        ("--filter cbf-qp --filter-name Gatekeeper", "name of a built-in filter"),
    ],
)
def test_a_bad_setting_gets_one_line(magk_here, arguments, cause):
    (line,) = magk_here("bench", *arguments.split(), status=1).splitlines()
    assert cause in line


def test_each_setting_flies_and_has_its_own_row_and_files(magk_here, tmp_path):
    straight().save(tmp_path / "w.json")

    def bench(out, *more, status=0):
        places = "--out", f"results/{out}.json", "--flights", out
        return magk_here(
            "bench", "--suite", "w.json", "--filter", TURNING, *places, *more, status=status
        )

    bench("a", "--filter-setting", "turn=0.25", "--filter-setting", "spare=null")
    bench("a", "--filter-setting", "spare=null", "--filter-setting", "turn=0.25")
    assert "--filter-setting" in bench("a", "--filter-setting", "turn=0.5", status=1)
    bench("b", "--filter-setting", "turn=0.5", "--filter-name", "sharp")
    a, b = (Flight.load(tmp_path / each / "0000.json").controls[0, 0, 0] for each in "ab")
    assert b == pytest.approx(2 * a)
    assert a > 0
    assert "agrees" in verify(tmp_path / "results/a.json")
    (section,) = read_sections(tmp_path / "results")
    assert {row.title() for row in section.ranked} == {
        f"tracker + {TURNING}(spare=None, turn=0.25)",
        "tracker + sharp",
    }


def test_a_partial_is_its_class_with_those_settings(tmp_path):
    keywords = {"turn": 0.1, "horizon": 2, "spare": [1, {"a": None}]}
    bound = evaluate("tracker", ONE, partial(Turning, **keywords), out=tmp_path / "r.json")
    apart = evaluate("tracker", ONE, Turning, filter_settings=keywords)
    made = evaluate("tracker", ONE, lambda mission: Turning(mission, 0.2))
    assert bound.settings == apart.settings == Result.load(tmp_path / "r.json").settings
    assert bound.title() == "tracker + <filter>:Turning(spare=[1, {'a': None}], turn=0.1)"
    assert bound.settings.changed_options() == ["--horizon 2"]
    assert bound.episodes[0].scores == made.episodes[0].scores


def test_what_no_file_can_hold_is_never_recorded_as_a_setting():
    result = evaluate("tracker", ONE, partial(Turning, spare=np.ones(2)))
    assert result.title() == "tracker + <filter function>:Turning"
    with pytest.raises(InputError, match="filter-settings"):
        evaluate("tracker", ONE, Turning, filter_settings={"spare": np.ones(2)})


def test_a_filter_cannot_change_the_settings():
    settings = Settings(filter_settings={"gains": [1]})
    settings.filter_keywords()["gains"].append(2)
    assert settings.filter_keywords() == {"gains": [1]}
