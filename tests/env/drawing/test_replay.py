"""The replay, in a real browser."""

import html
import io
import re

import numpy as np
import pytest
from PIL import Image

from browsers import resize
from magk_env import PolicyInputs, fly, load_scenario, parallel_env, show
from magk_env.drawing import scene
from magk_safety import Filtered
from pictures import CHANGING, CROSSED, NAME, area, guarded
from worlds import cylinder, straight

ONLY_CHROMIUM = pytest.mark.parametrize("browser", ["chromium"], indirect=True)  # its DevTools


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


def errors(browser):
    """Firefox keeps no log, but the page shows any error of its own in place of the flight."""
    log = browser.get_log("browser") if browser.name == "chrome" else []
    shown = [] if browser.find_elements("tag name", "section") else ["the page gave up"]
    return [each for each in log if each["level"] == "SEVERE"] + shown


def text_of(browser, name):
    return browser.find_element("id", name).text


def test_the_replay_in_a_browser(browser, tmp_path, alone, saved):
    from selenium.webdriver.support.select import Select

    hostile, page = "</script><img src=x>$title", tmp_path / "replay.html"
    show(alone, saved, names=[hostile, "saved"]).save(page)
    start = opened(browser, page, "#t=0")
    assert start.width == browser.execute_script("return innerWidth")
    assert [each.text for each in browser.find_elements("tag name", "h1")] == [hostile, "saved"]
    assert labels(browser) == []
    left, right = np.array_split(np.asarray(start), 2, axis=1)
    assert area(left, scene.COMMITMENT) == 0 < area(right, scene.COMMITMENT)
    browser.find_element("id", "held").click()
    assert area(settled(browser), scene.COMMITMENT) == 0

    crash = opened(browser, page, "#t=32")
    assert "follower_0 hit obstacle 0 (cylinder) at 31.0 s" in labels(browser)
    Select(browser.find_element("id", "camera")).select_by_value("overview")
    assert settled(browser) != crash
    step, _, reason = saved.interventions[0]
    opened(browser, page, f"#t={(step + 0.5) * saved.mission.dt}")
    assert labels(browser) == [f"filter changes follower_0's action: {reason}"]

    assert Select(browser.find_element("id", "speed")).first_selected_option.text == "10×"
    paused = browser.find_element("id", "clock").text
    browser.find_element("id", "play").click()
    for _ in range(3):
        settled(browser)
    assert browser.find_element("id", "clock").text != paused
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert errors(browser) == []


class Slowing:
    def __init__(self, mission):
        pass

    def filter(self, states, actions):
        return actions * [1, 1, 0]


def test_the_legend_and_labels_name_what_this_flight_has(browser, tmp_path, alone, saved):
    slowed = fly(Filtered(parallel_env(straight()), Slowing), lambda seen: [0, 0, 1])
    marks = {"leader", "follower_1", "violation", "filter", "way back", "traffic", "wind"}
    marks |= {"was hit", "its reason", "margin"}
    for flight, own in [
        (alone, {"violation", "was hit"}),
        (saved, {"filter", "way back", "its reason", "margin"}),
        (slowed, {"filter"}),
    ]:
        show(flight).save(page := tmp_path / "replay.html")
        opened(browser, page, "#t=1")
        legend = text_of(browser, "legend")
        assert legend.startswith("▲ leader")
        assert {mark for mark in marks if mark in legend} == {"leader", "follower_1"} | own
    assert "filter changes follower_1's action: no reason given" in labels(browser)


def test_events_and_steps_can_be_reached_by_mouse_and_keys(browser, tmp_path, alone, saved):
    from selenium.webdriver import ActionChains, Keys

    def clock():
        settled(browser)
        return float(text_of(browser, "clock").removesuffix(" s"))

    show(alone, saved).save(page := tmp_path / "replay.html")
    opened(browser, page, "#t=0")
    changed = {(step, reason) for step, _, reason in saved.interventions}
    begun = [step / 2 for step, reason in changed if (step - 1, reason) not in changed]
    moments = sorted({*begun, 31.0})
    assert not browser.find_element("id", "previous-event").is_enabled()
    for moment in moments:
        browser.find_element("id", "next-event").click()
        assert clock() == moment
    assert not browser.find_element("id", "next-event").is_enabled()
    ActionChains(browser).send_keys("p").perform()
    assert clock() == moments[-2]

    strip = browser.find_element("css selector", "#timeline canvas")
    for seconds, expected in [(30.7, 31), (34, 31), (45, pytest.approx(45, abs=0.3))]:
        offset = round((seconds / 60 - 0.5) * strip.size["width"])  # from the strip's middle
        ActionChains(browser).move_to_element_with_offset(strip, offset, 0).click().perform()
        assert clock() == expected

    opened(browser, page, "#t=10.2")
    browser.find_element("id", "next-step").click()
    assert clock() == 10.5
    ActionChains(browser).send_keys(",,,.").perform()
    assert clock() == 9.5
    browser.find_element("id", "seek").send_keys(Keys.RIGHT)
    assert clock() == 10


@pytest.mark.parametrize("address", ["", "&camera=follower_1", "&zoom=0.1"])
def test_an_event_shows_its_follower_however_far_it_has_strayed(browser, tmp_path, address):
    def astray(seen):
        return [[0.1, 0, 1], [0, 0, 1]]

    astray.policy_inputs = PolicyInputs(team=True)
    world = straight(
        leader={"start": [0, 0, 0], "segments": [[200, 0, 0]]}, obstacles=[cylinder(97, 105, 4)]
    )
    show(flight := fly(parallel_env(world), astray)).save(page := tmp_path / "replay.html")
    opened(browser, page, f"#t=0{address}")
    browser.find_element("id", "next-event").click()
    settled(browser)
    assert labels(browser) == [str(flight.violations[0])]


def test_keys_work_whichever_control_was_last_used(browser, tmp_path, saved):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.select import Select

    def after(keys):
        ActionChains(browser).send_keys(keys).perform()
        settled(browser)
        return text_of(browser, "play"), text_of(browser, "clock")

    show(saved).save(page := tmp_path / "replay.html")
    opened(browser, page, "#t=0")
    camera = browser.find_element("id", "camera")
    Select(camera).select_by_value("overview")
    browser.execute_script("arguments[0].focus()", camera)
    assert after("n") == ("Play", f"{saved.interventions[0].step / 2} s")
    browser.find_element("id", "previous-step").click()
    assert after(" ")[0] == "Pause"
    assert after(" ")[0] == "Play"


def test_a_short_window_is_mostly_picture_and_no_label_covers_a_title(
    browser, tmp_path, alone, saved
):
    show(alone, saved, names=["alone", "saved"]).save(page := tmp_path / "replay.html")
    resize(browser, 720, 340)
    for time in (saved.interventions[0].step / 2, 32):
        assert opened(browser, page, f"#t={time}").height >= 230
        assert text_of(browser, "timeline").split() == ["alone", "saved"]
        assert labels(browser)
        for pane in browser.find_elements("tag name", "section"):
            title = pane.find_element("tag name", "header").rect
            for label in (each.rect for each in pane.find_elements("class name", "label")):
                assert label["y"] >= title["y"] + title["height"]


def touch(browser, kind, *places):
    points = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(places)]
    browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


@ONLY_CHROMIUM
def test_keys_and_fingers_turn_and_zoom_the_camera(browser, tmp_path, alone):
    from selenium.webdriver import ActionChains, Keys

    def after(keys):
        ActionChains(browser).send_keys(keys).perform()
        return settled(browser)

    show(alone).save(page := tmp_path / "replay.html")
    nearer, start = opened(browser, page, f"#t=5&zoom={1 / 1.1}"), opened(browser, page, "#t=5")
    assert start != after(Keys.LEFT) != after(Keys.UP)
    assert after(Keys.DOWN + Keys.RIGHT) == start
    assert after("++-") == nearer != start
    assert after("0") == start

    touch(browser, "touchStart", (300, 200), (400, 200))
    touch(browser, "touchMove", (295, 200), (405, 200))
    touch(browser, "touchEnd")
    assert settled(browser) == nearer
    touch(browser, "touchStart", (300, 200))
    touch(browser, "touchMove", (400, 200))
    touch(browser, "touchEnd")
    assert settled(browser) != nearer


def test_on_a_phone_a_comparison_is_stacked_and_no_words_are_cut_off(browser, tmp_path):
    track = CROSSED.to_dict()["traffic"][0] | {"name": "an air ambulance on its way to hospital"}
    world = straight(traffic=[track])
    flights = fly(parallel_env(world), lambda seen: [0, 0, 1]), guarded(world)
    show(*flights, names=["A policy alone", "Behind gatekeeper"]).save(page := tmp_path / "r.html")
    resize(browser, 390, 720)
    for time in (flights[1].interventions[0].step / 2, 33):
        opened(browser, page, f"#t={time}")
        assert browser.execute_script("return document.documentElement.scrollWidth") == 390
        assert any(re.search("hit|changes", words) for words in labels(browser))
        for pane in browser.find_elements("tag name", "section"):
            outer = pane.rect
            assert (outer["width"], outer["height"] > 240) == (390, True)
            for inner in (each.rect for each in pane.find_elements("css selector", ".label, h1")):
                for start, size in ("x", "width"), ("y", "height"):
                    assert 0 <= inner[start] - outer[start] <= outer[size] - inner[size]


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
    assert str(flights[0].violations[0]) in labels(browser)
    opened(browser, page, f"#t={(flights[1].interventions[0].step + 0.5) / 2}")
    assert f"filter changes follower_0's action: traffic 0 ({NAME})" in labels(browser)
    assert browser.find_elements("tag name", "img") == []
    assert labels(browser).count(f"traffic 0 ({NAME})") == 2  # the one that is avoided too
    assert "traffic" in text_of(browser, "legend")
    assert errors(browser) == []


@pytest.mark.parametrize("world", [CHANGING, "windy/3"], ids=["changing", "windy"])
def test_a_notebook_is_given_the_replay(browser, tmp_path, world):
    from IPython.core.formatters import DisplayFormatter

    flight = guarded(load_scenario(world))
    cell = DisplayFormatter().format(show(flight))[0]["text/html"]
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
    if world == "windy/3":
        speeds = np.linalg.norm(flight.wind, axis=-1)
        now, most = speeds[round(time / flight.mission.dt)].max(), speeds.max()
        assert f"wind now {now:#.2g} m/s; the flight's strongest is {most:#.2g} m/s" in words
    assert ("wind" in words + text_of(browser, "legend")) == (world == "windy/3")
    assert ("tube" in text_of(browser, "legend")) == (world == "windy/3")
    assert errors(browser) == []


@ONLY_CHROMIUM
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
