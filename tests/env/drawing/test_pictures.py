"""What the replay, the figure and the frames show is checked against the flights themselves."""

import html
import io
import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageColor
from scipy import ndimage

import oracle
from magk_baselines import Tracker
from magk_env import Flight, InputError, fly, load_scenario, parallel_env, show
from magk_env.drawing import scene
from magk_env.drawing.figure import figure_of
from magk_safety import Gatekeeper, Links
from paths import FORMATS
from worlds import cylinder, straight

WORLD = straight(obstacles=[cylinder(30, 5, 2)])
CHANGING = FORMATS / "scenario-1.toml"


def guarded(world, **options):
    return fly(Gatekeeper(parallel_env(world), "tracker", record=True, **options), Tracker())


@pytest.fixture(scope="module")
def alone():
    return fly(parallel_env(WORLD), lambda seen: [0, 0, 1])


@pytest.fixture(scope="module")
def saved():
    return guarded(WORLD)


def area(pixels, colour):
    """How many pixels have about that colour."""
    off = np.asarray(pixels)[..., :3].astype(int) - ImageColor.getrgb(colour)
    return (abs(off).max(axis=-1) < 25).sum()


@pytest.mark.parametrize("options", [{}, {"links": Links(1.0)}])
@pytest.mark.parametrize("world", ["paper/0", "windy/3"])
def test_a_recorded_commitment_is_clear_and_leads_from_the_aircraft_to_the_path(world, options):
    flight = guarded(world, **options)
    held = np.array([flight.commitments[step] for step in range(len(flight.controls))])
    off = np.linalg.norm(held[:, :, 0, 1:3] - flight.states[:-1, :, :2], axis=-1)
    assert (off <= held[:, :, 0, 4]).all()
    gaps = oracle.clearances(flight.mission.scenario.to_dict(), held[..., 1:4].reshape(-1, 1, 3))
    assert (gaps.reshape(held.shape[:3]) >= held[..., 4] - 1e-6).all()
    path = flight.mission.leader.states(np.arange(-50, held[..., 0].max() + 100, 0.05))[:, :3]
    merges = held[::20, :, 26, 1:4].reshape(-1, 1, 3)
    assert np.linalg.norm(merges - path, axis=-1).min(axis=1).max() < 0.03


def test_recording_changes_no_flight_and_survives_a_file(saved, tmp_path):
    plain = fly(Gatekeeper(parallel_env(WORLD), "tracker"), Tracker())
    assert np.array_equal(plain.states, saved.states)
    assert not plain.commitments
    saved.save(file := tmp_path / "flight.json")
    loaded = Flight.load(file).commitments
    assert loaded.keys() == saved.commitments.keys()
    np.testing.assert_allclose(loaded[7], saved.commitments[7], atol=1e-3)
    table = json.loads(file.read_text())
    table["commitments"][0][1].pop()
    file.write_text(json.dumps(table))
    with pytest.raises(InputError, match="31 points a follower"):
        Flight.load(file)


def test_the_figure_marks_where_and_how_deep(alone, saved):
    figure = figure_of(scene.panes([alone, saved], ["alone", "saved"]))
    top, clearance = figure.subfigs[0].axes[1:3]
    (cross,) = (line for line in top.lines if line.get_label() == "violation")
    np.testing.assert_allclose(cross.get_xydata(), [[28, 5]], atol=1e-6)
    assert clearance.lines[0].get_ydata().min() == pytest.approx(-2, abs=0.01)
    assert clearance.get_title("left") == "least -2 m"
    labels = {line.get_label() for line in figure.subfigs[1].axes[1].lines}
    assert "intervention" in labels
    assert "violation" not in labels


def test_a_slot_is_drawn_only_while_its_follower_flies_and_never_across_a_change():
    changes = [
        {"type": "join", "time": 10, "follower": 1},
        {"type": "offsets", "time": 20, "offsets": [[-3, 9, 0], [-3, -5, 0]]},
    ]
    flight = fly(parallel_env(straight(changes=changes)), Tracker())
    top = figure_of(scene.panes([flight], [""])).subfigs[0].axes[1]
    first, second = (line.get_xydata() for line in top.lines if line.get_label() == "slot")
    assert np.nanmax(abs(np.diff(first[:, 1]))) == 0
    assert np.nanmin(second[:, 0]) == pytest.approx(7)


def test_a_follower_that_joins_inside_an_obstacle_is_marked_there():
    """At a time that, over the step, rounds down to the step before."""
    join = {"type": "join", "time": 4.3, "follower": 1}
    overhead = {"type": "sphere", "center": [5, 9, 900], "radius": 1}
    offsets, obstacles = [[-3, 5, 0], [-3, -9, 0]], [cylinder(1.3, -9, 1), overhead]
    world = straight(offsets=offsets, obstacles=obstacles, changes=[join])
    flight = fly(parallel_env(world, dt=0.1), lambda seen: [0, 0, 1])
    np.testing.assert_allclose(scene.violated(flight)[0], [1.3, -9, 0], atol=1e-6)
    assert list(scene.standing(flight.mission, scene.extent(flight))) == [0]


def test_a_frame_shows_headings_slots_and_commitments():
    def frame(wrap, heading):
        env = wrap(parallel_env(WORLD, render_mode="rgb_array"))
        start = env.unwrapped.pool[0].start() + np.array([0, 3, 0, heading])
        env.reset(options={"start": start})
        return env.render()

    level, turned = (frame(lambda env: env, heading) for heading in (0, 1))
    assert 20 < (level != turned).any(axis=-1).sum() < 1000
    # The blue follower is north of its slot, and only the slot's ring has a hole.
    own = level[..., 2] > level[..., 0] + 50.0
    hole = ndimage.binary_fill_holes(own) & ~own
    (row, column), dart = np.argwhere(hole).mean(axis=0), np.argwhere(own)[0]
    assert row > dart[0] + 10
    assert column == pytest.approx(dart[1], abs=10)
    assert area(level, scene.COMMITMENT) == 0
    assert area(frame(Gatekeeper, 0), scene.COMMITMENT) > 50


def test_show_writes_each_kind_of_file(magk_here, tmp_path, alone, saved):
    alone.save(tmp_path / "a.json")
    replace(saved, commitments={}).save(tmp_path / "b.json")
    outs = [word for kind in ("PDF", "svg") for word in ("--out", f"both.{kind}")]
    assert "b.json holds no commitments" in magk_here("show", "a.json", "b.json", *outs)
    assert (tmp_path / "both.PDF").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(tmp_path / "both.svg").getroot().tag.endswith("svg")
    assert magk_here("show", "a.json").split() == ["wrote", "a.png", "wrote", "a.html"]
    with Image.open(tmp_path / "a.png", formats=["PNG"]) as figure:
        assert area(figure, scene.VIOLATION) > 0
    assert "<title>a.json</title>" in (tmp_path / "a.html").read_text(encoding="utf-8")
    for words, cause in [
        ("a.json --out a.mp4", "must end in one of .html"),
        ("a.json b.json a.json", "one flight or two"),
        ("a.json b.json --name one", "a name for each"),
        ("a.png", "a.png"),
        (f"{CHANGING}", "it is a scenario, not a flight"),
        (f"{CHANGING.with_name('result-1.json')}", "it is a result, not a flight"),
    ]:
        assert cause in magk_here("show", *words.split(), status=1)


def test_an_animation_has_a_pane_for_each_flight(tmp_path):
    crash, clear = (fly(parallel_env(each, dt=10.0), Tracker()) for each in (WORLD, straight()))
    show(crash, clear).save(tmp_path / "both.gif")
    with Image.open(tmp_path / "both.gif") as animation:
        assert (animation.width, animation.n_frames) == (2 * animation.height, len(crash.states))
        animation.seek(animation.n_frames - 1)
        left, right = np.array_split(np.asarray(animation.convert("RGB")), 2, axis=1)
    assert area(left, scene.VIOLATION) > 0 == area(right, scene.VIOLATION)


NAME = "<img src=x>$x$"
# It crosses follower_0's course at 33 s. The second is never near, and the third comes too late.
CROSSED = straight(
    traffic=[
        {"name": NAME, "points": [[23, 30, 5, -10], [43, 30, 5, 10]], "separation": 2},
        {"points": [[-50, 0, -200, 90], [150, 0, 200, 90]]},
        {"points": [[70, 20, 8, 0], [80, 20, 8, 0]]},
    ]
)


def test_the_figure_has_the_traffic_of_the_flight_where_it_is_nearest():
    flight = fly(parallel_env(CROSSED), lambda seen: [0, 0, 1])
    (pane,) = scene.panes([flight], [""])
    solid, top = figure_of([pane]).subfigs[0].axes[:2]
    assert [each.get_text() for each in top.texts] == ["0", "1"]
    assert (top.patches[0].center, top.patches[0].radius) == ((30, 5), 2)
    (flat,), (deep,) = (
        [each for each in a.lines if each.get_label() == "traffic"] for a in (top, solid)
    )
    expected = [[30, 5], [30, 5], [np.nan] * 2, [0, -15], [0, 15]]
    np.testing.assert_allclose(flat.get_xydata(), expected, atol=1e-9)
    np.testing.assert_allclose(deep.get_data_3d(), [[30, 30], [5, 5], [-10, 10]])


def test_a_frame_has_a_track_only_while_it_is_present_and_as_wide_as_its_separation():
    def widths(separation):
        track = {"points": [[1, 30, 9, 0], [2, 30, 9, 0]], "separation": separation}
        env = parallel_env(straight(traffic=[track]), dt=1.5, render_mode="rgb_array")
        env.reset()
        for _ in range(3):
            red, green, blue = np.moveaxis(env.render().astype(int), -1, 0)
            yield ((red > green + 30) & (blue > green + 15)).any(axis=0).sum()
            env.step(dict.fromkeys(env.agents, (0, 0, 1)))

    metre = 0.86 * 512 / 83  # pixels; the view is from -13 to 70 m
    assert [*widths(3)] == [0, pytest.approx(6 * metre, abs=3), 0]


def opened(browser, path, address=""):
    browser.get("about:blank")
    browser.get(path.as_uri() + address)
    return settled(browser)


def settled(browser):
    """The stage's pixels, once it has been drawn."""
    browser.execute_async_script(
        """const done = arguments[0], clock = () => document.getElementById("clock")?.textContent;
        const finish = () => requestAnimationFrame(done);
        const look = () => requestAnimationFrame(clock() ? finish : look);
        look();"""
    )
    return Image.open(io.BytesIO(browser.find_element("tag name", "main").screenshot_as_png))


def labels(browser):
    return [each.text for each in browser.find_elements("class name", "label")]


def test_the_replay_in_a_browser(browser, tmp_path, alone, saved):
    from selenium.webdriver.support.select import Select

    hostile, page = "</script><img src=x>$title", tmp_path / "replay.html"
    show(alone, saved, names=[hostile, "saved"]).save(page)
    start = opened(browser, page, "#t=0")
    assert start.width == browser.execute_script("return innerWidth")
    assert [each.text for each in browser.find_elements("tag name", "h1")] == [hostile, "saved"]
    assert labels(browser) == []
    assert not browser.find_element("id", "traffic").is_displayed()
    left, right = np.array_split(np.asarray(start), 2, axis=1)
    assert area(left, scene.COMMITMENT) == 0 < area(right, scene.COMMITMENT)
    browser.find_element("id", "held").click()
    assert area(settled(browser), scene.COMMITMENT) == 0

    crash = opened(browser, page, "#t=32")
    assert "follower_0 hit obstacle 0 (cylinder)" in labels(browser)
    Select(browser.find_element("id", "camera")).select_by_value("overview")
    assert settled(browser) != crash
    step, _, reason = saved.interventions[0]
    opened(browser, page, f"#t={(step + 0.5) * saved.mission.dt}")
    assert labels(browser) == [f"filter: {reason}"]

    assert Select(browser.find_element("id", "speed")).first_selected_option.text == "10×"
    paused = browser.find_element("id", "clock").text
    browser.find_element("id", "play").click()
    for _ in range(3):
        settled(browser)
    assert browser.find_element("id", "clock").text != paused
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert [each for each in browser.get_log("browser") if each["level"] == "SEVERE"] == []


def test_the_replay_names_traffic_and_shows_it_only_while_present(browser, tmp_path):
    world = straight(traffic=CROSSED.traffic[:1])
    flights = fly(parallel_env(world), lambda seen: [0, 0, 1]), guarded(world)
    show(*flights).save(page := tmp_path / "replay.html")
    for time, is_present in {22: False, 26: True, 42: True, 44: False}.items():
        opened(browser, page, f"#t={time}")
        assert (f"traffic 0 ({NAME})" in labels(browser)) == is_present
        browser.execute_script(
            "document.querySelectorAll('.label, header').forEach(e => e.remove())"
        )
        red, green, blue = np.moveaxis(np.array(settled(browser), int), -1, 0)[:3]
        assert (((red > blue + 30) & (blue > green + 30)).sum() > 20) == is_present
    opened(browser, page, "#t=33")
    assert f"follower_0 hit traffic 0 ({NAME})" in labels(browser)
    opened(browser, page, f"#t={(flights[1].interventions[0].step + 0.5) / 2}")
    assert f"filter: traffic 0 ({NAME})" in labels(browser)
    assert browser.find_elements("tag name", "img") == []
    assert browser.find_element("id", "traffic").is_displayed()
    assert [each for each in browser.get_log("browser") if each["level"] == "SEVERE"] == []


@pytest.mark.parametrize("world", [CHANGING, "windy/3"], ids=["changing", "windy"])
def test_a_notebook_is_given_the_replay(browser, tmp_path, world):
    from IPython.core.formatters import DisplayFormatter

    cell = DisplayFormatter().format(show(guarded(load_scenario(world))))[0]["text/html"]
    (tmp_path / "notebook.html").write_text(cell, encoding="utf-8")
    assert html.unescape(cell).count("<!doctype html>") == 1
    browser.get((tmp_path / "notebook.html").as_uri())
    browser.switch_to.frame(0)
    settled(browser)
    for time in range(0, 20, 6):
        browser.execute_script(
            "const seek = document.getElementById('seek'); seek.value = arguments[0];"
            "seek.dispatchEvent(new Event('input'))",
            time,
        )
        assert area(settled(browser), scene.COMMITMENT) > 0
    words = browser.find_element("tag name", "header").text
    assert bool(re.search(r"wind .* 0\.\d+ m/s", words)) == (world == "windy/3")
    assert [each for each in browser.get_log("browser") if each["level"] == "SEVERE"] == []


def test_a_browser_with_no_webgl_is_told_so(browser, tmp_path, alone):
    from selenium.webdriver.support.wait import WebDriverWait

    show(alone).save(page := tmp_path / "replay.html")
    no_webgl = {"source": "HTMLCanvasElement.prototype.getContext = () => null"}
    browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", no_webgl)
    browser.get(page.as_uri())
    words = WebDriverWait(browser, 60, 0.1).until(
        lambda _: browser.find_element("tag name", "main").text
    )
    assert words.startswith("This page needs a recent browser with WebGL 2.")
