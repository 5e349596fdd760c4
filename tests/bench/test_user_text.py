"""Users' names stay text on the terminal, and are never taken for built-in ones in silence."""

import logging
import os
import pty
import subprocess
import sys
import unicodedata
from pathlib import Path
from xml.etree import ElementTree

import pytest

from magk_baselines import Tracker
from magk_bench.leaderboard.publish import publish
from magk_bench.results.resimulate import MismatchError
from magk_bench.results.schema import Result
from magk_bench.results.verify import verify
from magk_bench.testing import check_policy
from magk_env import InputError, Suite, fly, load_scenario, load_suite, parallel_env, show
from magk_env.errors import printable
from worlds import cylinder, straight

NAME = "run:a:b [red]\x1b]0;title\x07\x9b2J\u202e\r\nSuccess"
SHOWN = r"run:a:b [red]\x1b]0;title\x07\x9b2J\u202e\r\nSuccess"
LOUD = f"""
import warnings
from magk_baselines import Tracker

class Loud(Tracker):
    counts = {{{NAME!r}: 1}}

    def act(self, team):
        warnings.warn({NAME!r})
        if self.fails:
            raise ValueError({NAME!r})
        return super().act(team)

    def reset(self, mission, seed):
        super().reset(mission, seed)
        self.fails = not mission.scenario.obstacles
"""


def on_a_terminal(folder, *arguments):
    ours, theirs = pty.openpty()
    command, heard = [sys.executable, "-m", "magk_bench", *arguments], b""
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=theirs, stderr=theirs):
        os.close(theirs)
        with open(ours, "rb", buffering=0) as terminal:  # noqa: PTH123
            try:
                while chunk := terminal.read(4096):
                    heard += chunk
            except OSError:  # which is how Linux says that it has closed
                pass
    return heard.decode()


@pytest.mark.parametrize(
    "arguments",
    [
        ["bench", "--suite", "worlds", "--jobs", "1", "--name", NAME, "--out", f"{NAME}.json"],
        pytest.param(["run", "worlds/1.json", "--out", NAME], marks=pytest.mark.slow),
    ],
)
def test_no_control_code_or_emoji_comes_of_a_name(tmp_path, arguments):
    straight(name=NAME).save(tmp_path / "worlds/0.json")
    straight(name=NAME, obstacles=[cylinder(30, 5, 2)]).save(tmp_path / "worlds/1.json")
    (tmp_path / "loud.py").write_text(LOUD)
    said = on_a_terminal(tmp_path, *arguments, "--policy", "loud.py:Loud", "--filter", "none")
    assert "wrote run:a:b" in said
    assert f"1 {SHOWN}" in said
    assert (f"{SHOWN} is not safe" if arguments[0] == "bench" else f"on {SHOWN}") in said
    assert not any(code in said for code in ("\x1b]", "\x07", "\x9b", "\u202e", "🅰"))


def test_a_mistyped_command_and_the_librarys_errors_spell_control_codes_out(tmp_path, caplog):
    assert "\x07" not in on_a_terminal(tmp_path, "verify", "one", NAME)
    with pytest.raises(InputError, match=r"title\\x07"):
        load_scenario(NAME)
    with pytest.raises(AssertionError, match=r"title\\x07"):
        check_policy(lambda seen: [], Suite("", [straight(name=NAME)]))
    logging.getLogger("magk_env").warning("%s", NAME)
    assert r"title\x07" in caplog.messages[0]


def test_a_picture_spells_control_codes_out(tmp_path):
    picture = show(fly(parallel_env(straight(name=NAME)), Tracker()))
    picture.save(tmp_path / "figure.svg")
    assert ElementTree.parse(tmp_path / "figure.svg").getroot().tag.endswith("svg")
    assert SHOWN in (tmp_path / "figure.svg").read_text(encoding="utf-8")
    assert SHOWN in repr(picture)


def test_every_control_code_is_spelled_out_and_words_are_kept():
    everything = "".join(map(chr, range(0x10000)))
    assert not {"Cc", "Cs", "Zl", "Zp"} & {*map(unicodedata.category, printable(everything, False))}
    words = "Zürich 東京 C:\\new\n\t👩\u200d🚀"
    assert printable(words) == words


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    return tmp_path


def test_a_result_never_claims_a_built_in_suite_that_it_did_not_fly(here, magk_here):
    straight().save(here / "gate/mine.toml")
    out = here / "results/r.json"
    said = magk_here("bench", "--suite", "./gate", "--out", out, "--flights", "f", "--name", NAME)
    assert " on ./gate" in said
    result = Result.load(out)
    assert result.suite.name == "./gate"
    assert "agrees" in verify(out)
    pages = [path.read_text(encoding="utf-8") for path in publish(here)]
    assert "./gate (not built in" in pages[0]
    assert not any(code in page for page in pages for code in "\x1b\x07\x9b\u202e")

    older = result.suite.model_copy(update={"name": "gate"})
    result.model_copy(update={"suite": older}).save(out)
    with pytest.raises(MismatchError, match=r"give --suite \./gate"):
        verify(out)
    assert "agrees" in verify(out, suite="./gate")


def test_a_folder_with_a_suites_name_can_be_flown(here):
    straight().save(here / "gate/mine.toml")
    assert len(load_suite("./gate")) == len(load_suite(Path("gate"))) == 1
    assert len(load_suite("gate")) == 5
    with pytest.raises(InputError, match="No such file"):
        load_scenario("gate/missing.toml")
