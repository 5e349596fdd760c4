"""No command loses a file of the user's."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from magk_bench import evaluate
from magk_bench.results.schema import Result
from magk_env import Flight, InputError, MagkError
from magk_env.files.outputs import Outputs
from maps import degrees, feature, write_map
from paths import FORMATS, ROOT
from runs import save_worlds
from worlds import straight

BENCH = "bench", "--suite", "worlds", "--episodes", 2, "--filter", "none", "--policy", "mine.py:f"
KEPT = *BENCH, "--out", "r.json", "--flights", "f"


@pytest.fixture(autouse=True)
def files(tmp_path):
    save_worlds(tmp_path / "worlds")
    (tmp_path / "mine.py").write_text("f = lambda seen: [0, 0, 1]\ng = lambda seen: [0.1, 0, 1]")


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and path.suffix not in (".lock", ".pyc")
    }


@pytest.fixture
def refused(magk_here, tmp_path):
    """Runs a command that must fail and leave every file as it was."""

    def run(*arguments):
        before = contents(tmp_path)
        said = magk_here(*arguments, status=1)
        assert contents(tmp_path) == before
        return said

    return run


def write(path, text, command="mine"):
    with Outputs([path], command).drafts() as drafts:
        drafts[path].write_text(text)


def test_a_command_replaces_only_its_own_unedited_files(tmp_path):
    write(path := tmp_path / "new/a\n\udcff.txt", "one")
    write(path, "two")
    with pytest.raises(InputError, match=r"from another command \(mine\): remove it"):
        write(path, "three", "other")
    write(path, "two", "other")  # nothing is lost, and it stays the first command's
    write(path, "three")
    path.write_text("edited")
    with pytest.raises(InputError, match="it has been edited"):
        write(path, "four")
    assert path.read_text() == "edited"
    path.unlink()
    write(path, "costly", None)
    for command in ("mine", None):
        with pytest.raises(InputError, match="it already exists"):
            write(path, "five", command)


def test_damaged_receipts_protect_every_file(tmp_path):
    write(path := tmp_path / "a.txt", "one")
    (tmp_path / ".magk/receipts.json").write_text('{"files": ')
    with pytest.raises(InputError, match="it already exists"):
        write(path, "two")


def test_a_file_that_appears_during_the_work_is_spared(tmp_path):
    def race():
        with outputs.drafts() as drafts:
            for path in paths:
                drafts[path].write_text("ours")
            paths[1].write_text("theirs")

    (outputs := Outputs(paths := [tmp_path / "x/a", tmp_path / "y/b"], "mine")).check()
    with pytest.raises(InputError, match="it already exists"):
        race()
    assert (paths[0].exists(), paths[1].read_text()) == (False, "theirs")


def test_runs_that_share_a_folder_keep_each_others_receipts(tmp_path):
    paths = [tmp_path / f"board/{number}" for number in range(12)]
    for text in ("one", "two"):
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(write, paths, [text] * len(paths)))
    assert {path.read_text() for path in paths} == {"two"}


def test_a_link_is_followed_and_a_folder_is_refused(tmp_path):
    (link := tmp_path / "link").symlink_to("mine.py")
    with pytest.raises(InputError, match="it already exists"):
        write(link, "one")
    with pytest.raises(InputError, match="it is being read"):
        Outputs([link], "mine", [tmp_path / "mine.py"])
    with pytest.raises(InputError, match="not a file"):
        write(tmp_path / "worlds", "one")


@pytest.mark.parametrize("name", ["README.md", "index.html", "leaderboard.csv", "leaderboard.tex"])
def test_the_leaderboard_spares_a_page_of_the_users(magk_here, refused, tmp_path, name):
    magk_here(*BENCH, "--out", "results/f.json")
    (tmp_path / name).write_text("mine")
    assert f"will not replace {name}, as it already exists" in refused("leaderboard", ".")
    (tmp_path / name).unlink()
    magk_here("leaderboard", ".")
    magk_here(*BENCH, "--policy", "mine.py:g", "--out", "results/g.json")
    magk_here("leaderboard", ".")
    assert "mine.py:g" in (tmp_path / name).read_text()


def test_a_checkout_may_rewrite_the_published_pages(tmp_path):
    names = "README.md", "index.html", "leaderboard.csv", "leaderboard.tex"
    shutil.copytree(ROOT / "leaderboards/.magk", tmp_path / ".magk")
    for name in names:
        shutil.copy(ROOT / "leaderboards" / name, tmp_path)
        write(tmp_path / name, "new", "magk leaderboard")
        assert (tmp_path / name).read_text() == "new"


@pytest.mark.parametrize(
    "change",
    [
        ["--suite", "gate"],
        ["--policy", "mine.py:g"],
        ["--filter", "gatekeeper"],
        ["--episodes", 1],
        ["--seed", 1],
        ["--name", "other"],
        ["--out", "s.json"],  # whose flights would replace those of r.json
    ],
)
def test_another_run_replaces_no_result_and_no_flight(magk_here, refused, change):
    magk_here(*KEPT)
    assert "is from another command (magk bench --suite worlds" in refused(*KEPT, *change)


def test_the_same_run_replaces_its_files_only_if_it_succeeds(magk_here, refused, tmp_path):
    magk_here(*KEPT)
    (tmp_path / "mine.py").write_text("f = lambda seen: [0, 0, typo]")
    assert "every episode failed, the first with: NameError" in refused(*KEPT)
    (tmp_path / "mine.py").write_text(
        "from magk_baselines import Tracker\n"
        "class f(Tracker):\n"
        "    def reset(self, mission, seed):\n"
        "        super().reset(mission, seed)\n"
        "        assert mission.scenario.name == '0.json'"
    )
    assert "1 of 2 episodes failed, so the earlier run's r.json stays" in refused(*KEPT)
    for _ in range(2):  # it may replace a result that was no better
        magk_here(*BENCH, "--out", "half.json", "--flights", "half")
    before = Result.load(tmp_path / "r.json").summary.formation_error
    (tmp_path / "mine.py").write_text("f = lambda seen: [0.5, 0, 1]")
    magk_here(*KEPT)
    assert Result.load(tmp_path / "r.json").summary.formation_error > before + 1
    assert "agrees with its 2 flights" in magk_here("verify", "r.json")


def test_an_interrupted_run_leaves_the_earlier_one_whole(magk_here, tmp_path):
    magk_here(*KEPT)
    (tmp_path / "mine.py").write_text(
        "from magk_baselines import Tracker\n"
        "class f(Tracker):\n"
        "    def reset(self, mission, seed):\n"
        "        super().reset(mission, seed)\n"
        "        if mission.scenario.name == '1.json':\n"
        "            raise KeyboardInterrupt"
    )
    before = contents(tmp_path)
    magk_here(*KEPT, status=130)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--suite", "worlds/0.json", "--episodes", 1, "--out", "worlds/0.json"], "being read"),
        (["--out", "worlds/r.json"], "in a folder that is being read"),
        (["--flights", "worlds"], "in a folder that is being read"),
        (["--out", "mine.py"], "it already exists"),
        (["--out", "f/0001.json", "--flights", "f"], "a flight goes there"),
    ],
)
def test_a_run_spares_its_inputs(refused, arguments, cause):
    assert cause in refused(*BENCH, *arguments)


def test_evaluate_follows_the_same_rule(tmp_path):
    out = tmp_path / "mine.py"
    with pytest.raises(MagkError, match="it already exists"):
        evaluate(lambda seen: [0, 0, 1], tmp_path / "worlds", out=out)
    assert out.read_text().startswith("f = ")


def test_pictures_and_tracks_spare_what_they_did_not_draw(magk_here, refused, tmp_path):
    straight(origin={"latitude": 60, "longitude": 25}).save(tmp_path / "city.toml")
    run = "run", "city.toml", "--filter", "none"
    magk_here(*run)
    magk_here("geojson", "out/flight.json")  # which gives the file that is there
    magk_here(*run, "--policy", "mine.py:g")
    assert json.loads((tmp_path / "out/flight.json").read_text())["controls"][0][0][0] > 0
    assert "another command" in refused("show", "out/flight.json", "--out", "out/replay.html")
    assert "already exists" in refused("geojson", "out/flight.json", "--out", "city.toml")
    (tmp_path / "out/figure.png").write_text("retouched")
    assert "it has been edited" in refused(*run)


def test_training_spares_weights_that_are_not_its_checkpoints(magk_here, refused, tmp_path):
    train = "train", "--suite", "worlds", "--steps", 1, "--teams", 2, "--width", 8, "--out", "run"
    magk_here(*train)
    magk_here(*train, "--resume", "--steps", 200)
    shutil.copy(FORMATS / "weights-2.safetensors", tmp_path / "run/weights.safetensors")
    assert "will not replace run/weights.safetensors" in refused(*train, "--resume")
    (tmp_path / "run/checkpoint.safetensors").unlink()
    assert "will not replace run/weights.safetensors" in refused(*train)


def test_each_live_flight_keeps_its_record(magk_here, refused, tmp_path, monkeypatch):
    flight = Flight.load(FORMATS / "flights-1/0000.json")
    monkeypatch.setattr("magk_bench.workflows.quadcopters._flown_live", lambda *_: flight)
    for number in (1, 2):
        assert f"wrote out/live-{number}/flight.json" in magk_here("live")
    for command in ("run", "live"):
        assert "flight.json, as it already exists" in refused(command, "--out", "out/live-1")


def test_a_city_that_was_edited_is_not_imported_over(magk_here, refused, tmp_path):
    start, goal = (f"{north},{east},60" for east, north in degrees([[-300, 0], [300, 0]]))
    city = "city", write_map(tmp_path, feature(height="20")), "--start", start, "--goal", goal
    magk_here(*city, "--ceiling", 100)
    magk_here(*city, "--ceiling", 110)
    with (tmp_path / "city.toml").open("a") as file:
        file.write("# my change\n")
    assert "city.toml, as it has been edited" in refused(*city, "--ceiling", 110)
