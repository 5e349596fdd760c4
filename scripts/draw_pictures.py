"""Draw the manual's pictures of flights: python scripts/draw_pictures.py [FLIGHT ...]

It needs chromium and chromedriver. Given flights, it times their replays instead.
"""

import io
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from browsers import chromium, resize
from magk_baselines import Planner, Tracker
from magk_env import Flight, Policy, fly, parallel_env, show
from magk_safety import Gatekeeper

IMAGES = Path("docs/images")
SEEK = """
const [time, done] = arguments, clock = document.getElementById("clock");
location.hash = `t=${time}`;
const shown = () => Math.abs(parseFloat(clock.textContent) - time) < 0.051;
const look = () => requestAnimationFrame(shown() ? done : look);
look();
"""
HIDE_CONTROLS = """
for (const each of document.querySelectorAll("footer > :not(#legend)")) each.style.display = "none";
"""
# The page's own work is timed apart from the drawing, which here is done in software.
TIME = """
const done = arguments[0], ask = requestAnimationFrame, spent = [], began = performance.now();
window.requestAnimationFrame = (frame) => ask((now) => {
  const before = performance.now();
  frame(now);
  if (spent.push(performance.now() - before) == 60) done([spent, performance.now() - began]);
});
document.getElementById("play").click();
"""


def guarded(world: str, policy: Policy) -> Flight:
    return fly(Gatekeeper(parallel_env(world), record=True), policy)


def load(browser: Any, picture: Any, width: int, height: int) -> None:
    resize(browser, width, height)
    with tempfile.TemporaryDirectory() as folder:
        picture.save(page := Path(folder, "replay.html"))
        browser.get(page.as_uri())


def frame(browser: Any, time: float) -> Image.Image:
    browser.execute_async_script(SEEK, time)
    return Image.open(io.BytesIO(browser.get_screenshot_as_png())).convert("RGB")


def draw(browser: Any) -> None:
    alone, saved = fly(parallel_env("paper/0"), Tracker()), guarded("paper/0", Tracker())
    both = show(alone, saved, names=["A policy alone", "The same, behind gatekeeper"])
    both.save(IMAGES / "flight.png")
    show(guarded("gate/0", Tracker()), names=["tracker + gatekeeper"]).save(IMAGES / "gate.png")

    load(browser, both, 960, 500)
    browser.execute_script(HIDE_CONTROLS)
    first, *rest = (frame(browser, time) for time in np.arange(98, 150, 0.8).tolist())
    first.save(IMAGES / "saved.webp", save_all=True, append_images=rest, duration=100, quality=62)
    city = show(guarded("city/0", Planner()), names=["planner + gatekeeper on city/0"])
    load(browser, city, 1200, 640)
    frame(browser, 54).save(IMAGES / "replay.png")


def time_replay(browser: Any, path: str) -> None:
    flight = Flight.load(path)
    load(browser, show(flight), 1280, 720)
    frame(browser, round(flight.times[-1] / 3))
    browser.set_script_timeout(300)
    spent, total = browser.execute_async_script(TIME)
    print(f"{path}: {np.median(spent):.1f} ms of script a frame, {60_000 / total:.0f} frames/s")


if __name__ == "__main__":
    with chromium() or sys.exit(__doc__) as opened:
        for each in sys.argv[1:]:
            time_replay(opened, each)
        if not sys.argv[1:]:
            draw(opened)
