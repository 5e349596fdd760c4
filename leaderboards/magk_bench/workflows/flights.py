"""Flying one world, and drawing flights."""

import webbrowser
from pathlib import Path

from magk_bench.results.report import as_text, figures
from magk_bench.results.schema import summarise
from magk_bench.running.entries import check_entry
from magk_bench.running.episode import Job, try_episode
from magk_bench.settings import Settings
from magk_bench.terminal import remark, say
from magk_bench.workflows.compiling import compile_ahead
from magk_env.city.traffic import TrafficFiles
from magk_env.drawing.picture import check_kind, show
from magk_env.drawing.scene import IN_FULL
from magk_env.errors import MagkError, MissingExtraError, needing
from magk_env.files.outputs import Outputs
from magk_env.flight import Flight, in_words
from magk_env.worlds.suites import load_scenario


def run_one(
    name: str, settings: Settings, traffic: TrafficFiles | None, out: Path, animation: bool
) -> None:
    scenario = given = load_scenario(name)
    pictures = [out / each for each in ["figure.png", "replay.html", *["flight.gif"] * animation]]
    file, tracks = out / "flight.json", [out / "flight.geojson"] * bool(scenario.origin)
    inputs = [Path(name), *(traffic.paths if traffic else ())]
    (outputs := Outputs([file, *tracks, *pictures], "magk run", inputs)).check()
    if traffic:
        scenario = traffic.added_to(given, settings.dt)
        if given.leader.segments not in (None, scenario.leader.segments):
            remark("note: the leader is planned again, to keep clear of the traffic")
    if settings.filter == "gatekeeper":
        compile_ahead()
    (scenario,) = settings.worlds([scenario])
    settings = check_entry(settings)
    if (speed := scenario.leader.speed) and (settings.wind or settings.noise):
        remark(f"note: the leader is planned again, at {speed:g} m/s")
    episode, flight, _, notices, trace, _ = try_episode(
        Job(0, scenario, settings, keep_flight=True, record=True)
    )
    for notice in dict.fromkeys(notices):
        remark(f"note: {notice}")
    if flight is None:
        raise MagkError(f"{episode.failure}{trace}")
    title = f"{settings.title()} on {scenario.name}"
    say(as_text(title, figures(summarise([episode]))))
    if flight.violations:
        say(f"not safe: {in_words(flight.violations, most=10)}")

    with outputs.drafts() as drafts:
        flight.save(drafts[file])
        written = [file, *(path for path in tracks if _saved_for_a_gis(flight, drafts[path]))]
        picture = show(flight, names=[title])
        for path in pictures:
            picture.save(drafts[path])
    for path in written + pictures:
        say(f"wrote {path}")


def show_files(paths: list[Path], names: list[str], outs: list[Path], browse: bool) -> None:
    kinds = ["png", *["html"] * (len(paths) <= IN_FULL)]
    outs = outs or [paths[0].parent / f"{paths[0].stem}.{kind}" for kind in kinds]
    for out in outs:
        check_kind(out, len(paths))
    (outputs := Outputs(outs, "magk show", paths)).check()
    flights = [Flight.load(path) for path in paths]
    picture = show(*flights, names=names or [*map(str, paths)])
    for path, flight in zip(paths, flights, strict=True):
        if len(paths) <= IN_FULL and flight.interventions and not flight.commitments:
            remark(f"note: {path} holds no commitments; magk run records them")
    with outputs.drafts() as drafts:
        for out in outs:
            picture.save(drafts[out])
    for out in outs:
        say(f"wrote {out}")
    if browse:
        webbrowser.open(outs[-1].resolve().as_uri())


def _saved_for_a_gis(flight: Flight, path: Path) -> bool:
    try:
        with needing("city"):
            from magk_env.city.tracks import save_tracks
    except MissingExtraError as error:
        remark(f"note: {path.name} is not written, as {error}")
        return False
    save_tracks(flight, path)
    return True
