"""Flying one world and drawing it."""

from pathlib import Path

from magk_bench.episode import Job, try_episode
from magk_bench.report import as_text
from magk_bench.results import Settings, summarise
from magk_env.drawing.figure import save_figure
from magk_env.drawing.replay import save_replay
from magk_env.drawing.viewer import save_animation
from magk_env.errors import MagkError
from magk_env.files.storage import check_writable
from magk_env.worlds.suites import load_scenario


def run_one(name: str, settings: Settings, out: Path, animation: bool) -> None:
    scenario = load_scenario(name)
    check_writable(out / "flight.json")
    episode, flight = try_episode(Job(0, scenario, settings, keep_flight=True))
    if flight is None:
        raise MagkError(episode.failure)
    title = f"{settings.title()} on {scenario.name}"
    print(as_text(title, summarise([episode])))

    flight.save(out / "flight.json")
    print(f"wrote {out / 'flight.json'}", flush=True)
    save_figure(flight, out / "figure.png", title)
    save_replay(flight, out / "replay.html", title)
    print(f"wrote {out / 'figure.png'} and {out / 'replay.html'}", flush=True)
    if animation:
        save_animation(flight, out / "flight.gif")
        print(f"wrote {out / 'flight.gif'}")
