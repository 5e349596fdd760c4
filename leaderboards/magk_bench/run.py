"""Flying one world and drawing it."""

import sys
from pathlib import Path

from magk_bench.entries import check_entry
from magk_bench.episode import Job, try_episode
from magk_bench.report import as_text
from magk_bench.results import summarise
from magk_bench.settings import Settings
from magk_env.drawing.figure import save_figure
from magk_env.drawing.replay import save_replay
from magk_env.drawing.viewer import save_animation
from magk_env.errors import MagkError, MissingExtraError, needing
from magk_env.files.flight import Flight, in_words
from magk_env.files.storage import check_writable
from magk_env.worlds.suites import load_scenario


def run_one(name: str, settings: Settings, out: Path, animation: bool) -> None:
    (scenario,) = settings.worlds([load_scenario(name)])
    check_writable(out / "flight.json")
    check_entry(settings)
    episode, flight, _, notices, trace, _ = try_episode(
        Job(0, scenario, settings, keep_flight=True)
    )
    for notice in dict.fromkeys(notices):
        print(f"note: {notice}", file=sys.stderr)
    if flight is None:
        raise MagkError(f"{episode.failure}{trace}")
    title = f"{settings.title()} on {scenario.name}"
    print(as_text(title, summarise([episode])))
    if flight.violations:
        print(f"not safe: {in_words(flight.violations, most=10)}")

    flight.save(out / "flight.json")
    print(f"wrote {out / 'flight.json'}", flush=True)
    if scenario.origin:
        _save_for_a_gis(flight, out / "flight.geojson")
    save_figure(flight, out / "figure.png", title)
    save_replay(flight, out / "replay.html", title)
    print(f"wrote {out / 'figure.png'} and {out / 'replay.html'}", flush=True)
    if animation:
        save_animation(flight, out / "flight.gif")
        print(f"wrote {out / 'flight.gif'}")


def _save_for_a_gis(flight: Flight, path: Path) -> None:
    try:
        with needing("city"):
            from magk_env.city.tracks import save_tracks
    except MissingExtraError as error:
        print(f"note: {path} is not written, as {error}", file=sys.stderr)
    else:
        save_tracks(flight, path)
        print(f"wrote {path}", flush=True)
