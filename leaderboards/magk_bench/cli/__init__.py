"""The `magk` command. Each command imports what it needs, so that help is instant."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from magk_bench.cli.options import (
    Drones,
    FilterName,
    FixedYaw,
    FlightFile,
    Flying,
    Horizon,
    Placing,
    PolicyName,
    Reading,
    Routing,
    grouped,
)
from magk_bench.terminal import make_warnings_printable, say

app = typer.Typer(
    help="Formation flight among obstacles, behind the gatekeeper safety filter.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("magk-env", version("magk-env"))
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
@grouped
def run(
    flying: Flying,
    scenario: Annotated[
        str, Argument(help="A built-in world, or a TOML or JSON file.")
    ] = "paper/0",
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("out"),
    animation: Annotated[bool, Option("--animation", help="Also write flight.gif.")] = False,
) -> None:
    """Fly one world; write the flight, a figure and a replay page."""
    from magk_bench.settings import Settings
    from magk_bench.workflows.flights import run_one

    run_one(scenario, Settings.from_options(flying._asdict()), out, animation)


@app.command()
def show(
    flights: Annotated[list[Path], Argument(help="One, or two to see together.")],
    out: Annotated[
        list[Path] | None,
        Option(
            help="A .html replay, a .png, .pdf or .svg figure, or a .gif; repeat it for more. "
            "[default: a figure and a replay beside the first flight]"
        ),
    ] = None,
    name: Annotated[list[str] | None, Option(help="A title; repeat it for each flight.")] = None,
    browse: Annotated[bool, Option("--open", help="Open the last file in a browser.")] = False,
) -> None:
    """Draw saved flights."""
    from magk_bench.workflows.flights import show_files

    show_files(flights, name or [], out or [], browse)


@app.command()
@grouped
def bench(
    flying: Flying,
    suite: Annotated[
        str, Option(help="A built-in suite, a folder of scenarios, or one.")
    ] = "paper",
    episodes: Annotated[
        int | None, Option(min=1, help="Fly only the first so many worlds.")
    ] = None,
    jobs: Annotated[int | None, Option(min=1, help="Processes. [default: one a core]")] = None,
    out: Annotated[Path | None, Option(help="Write the result to this file.")] = None,
    name: Annotated[str | None, Option(help="The row's name. [default: the policy]")] = None,
    flights: Annotated[Path | None, Option(help="Write each flight to this folder.")] = None,
    scheduler: Annotated[
        str | None, Option(help="The address of a Dask scheduler to fly on.")
    ] = None,
    time_limit: Annotated[
        float | None,
        Option(help="Seconds after which an episode fails, compiling aside. [default: none]"),
    ] = None,
    resume: Annotated[bool, Option(help="Keep the episodes of an interrupted run.")] = True,
) -> None:
    """Fly a policy over a suite and score it."""
    from magk_bench.results.report import as_text
    from magk_bench.running.bench import bench as fly_suite
    from magk_bench.settings import Settings
    from magk_env import load_suite

    settings = Settings.from_options(flying._asdict())
    result = fly_suite(
        load_suite(suite),
        settings,
        episodes=episodes,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        flights=flights,
        time_limit=time_limit,
        resume=resume,
        name=name,
    )
    say(as_text(f"{settings.title(name)} on {result.suite.name}", result.summary))
    if out:
        say(f"wrote {out}")
    if result.summary.failed == result.summary.episodes:
        sys.exit("magk: every episode failed")


@app.command()
@grouped
def city(
    file: Annotated[Path, Argument(help="Building footprints in GeoJSON.")],
    routing: Routing,
    reading: Reading,
    out: Annotated[
        Path | None,
        Option(help="The scenario, or a suite's folder. [default: city.toml, or missions]"),
    ] = None,
) -> None:
    """Turn a map of buildings into a scenario, or into a suite of missions."""
    from magk_env.city.options import MapOptions, RouteOptions
    from magk_env.errors import needing

    rules = MapOptions.from_options(reading._asdict())
    route = RouteOptions.from_options(routing._asdict())
    with needing("city"):
        from magk_bench.workflows.city import import_city
    import_city(file, rules, route, out or Path("missions" if route.missions else "city.toml"))


@app.command()
def geojson(
    flight: FlightFile,
    out: Annotated[
        Path | None, Option(help="The file to write. [default: beside the flight]")
    ] = None,
) -> None:
    """Write a flight in a real city as GeoJSON, for a GIS."""
    from magk_env import Flight
    from magk_env.errors import needing
    from magk_env.files.storage import check_spared

    with needing("city"):
        from magk_env.city.tracks import save_tracks
    out = out or flight.parent / f"{flight.stem}.geojson"
    check_spared(flight, out)
    save_tracks(Flight.load(flight), out)
    say(f"wrote {out}")


@app.command()
def leaderboard(
    folder: Annotated[Path, Argument(help="It holds results/.")] = Path("leaderboards"),
    check: Annotated[bool, Option("--check", help="Write nothing; fail if out of date.")] = False,
) -> None:
    """Rank the result files, in README.md and index.html."""
    from magk_bench.leaderboard.publish import publish

    say("up to date:" if check else "wrote", *publish(folder, check))


@app.command()
def verify(
    file: Annotated[Path, Argument(help="A flight or a result.")],
    flights: Annotated[Path | None, Option(help="A result's flights, if they have moved.")] = None,
    suite: Annotated[str | None, Option(help="A result's scenarios, if not built in.")] = None,
) -> None:
    """Fly a flight, or a result's flights, again and compare."""
    from magk_bench.results.verify import verify as check

    say(check(file, flights, suite))


@app.command()
def train(
    regime: Annotated[
        Literal["gatekeeper", "penalty", "lagrangian"], Option(help="How safety enters training.")
    ] = "gatekeeper",
    out: Annotated[
        Path | None, Option(help="The run's folder. [default: runs/REGIME-SEED]")
    ] = None,
    steps: Annotated[
        int | None, Option(help="Follower steps to train for. [default: 8000000]")
    ] = None,
    seed: Annotated[int, Option(help="Seeds the weights, the worlds and the exploration.")] = 0,
    suite: Annotated[
        str, Option(help="A suite or folder of training worlds, or mix for every kind.")
    ] = "train",
    reward: Annotated[
        str | None, Option(help="module:name or file.py:name of a function of a Transition.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the folder's checkpoint.")] = False,
) -> None:
    """Train PPO; write weights, a checkpoint, a learning curve and TensorBoard logs."""
    from magk_baselines.ppo.settings import TrainSettings
    from magk_bench.loading.imports import blamed
    from magk_env.errors import needing

    settings = TrainSettings.from_options(
        {"regime": regime, "steps": steps, "seed": seed, "suite": suite, "reward": reward}
    )
    own = blamed(reward) if reward else None
    with needing("learn"):
        from magk_baselines.ppo.training import train as learn
    learn(settings, out or Path("runs", f"{regime}-{seed}"), resume, own)


@app.command()
@grouped
def export(
    flight: FlightFile,
    placing: Placing,
    out: Annotated[Path, Option(help="The folder to write to.")],
) -> None:
    """Fit a flight to a room; write Crazyswarm CSVs and a crazyflies.yaml."""
    from magk_bench.workflows.quadcopters import export as write
    from magk_env.crazyflie.export.staging import Placement

    write(flight, Placement.from_options(placing._asdict()), out)


@app.command()
@grouped
def fly(
    flight: FlightFile,
    placing: Placing,
    drones: Drones,
    backend: Annotated[
        Literal["sim", "loopback", "radio"],
        Option(help="rotorpy, emulated firmware, or real drones."),
    ] = "sim",
    seed: Annotated[int, Option(min=0, help="sim: seeds the noise.")] = 0,
    out: Annotated[Path, Option(help="sim: the folder for the plot.")] = Path("out"),
) -> None:
    """Fly a saved flight on Crazyflies. This has not been tried on hardware."""
    from magk_bench.workflows.quadcopters import fly_team, simulate
    from magk_env.crazyflie.export.staging import Placement
    from magk_env.crazyflie.settings import LabSettings

    placement = Placement.from_options(placing._asdict())
    if backend != "sim":
        fly_team(
            flight, placement, LabSettings.from_options(drones._asdict() | {"backend": backend})
        )
    elif placement != Placement() or any(drones):
        sys.exit("magk: --backend sim flies the flight as it is, and takes only --seed and --out")
    else:
        simulate(flight, seed, out)


@app.command()
@grouped
def live(
    drones: Drones,
    scenario: Annotated[
        str, Argument(help="A world of a Crazyflie's size, with walls.")
    ] = "gate/0",
    policy: PolicyName = "tracker",
    filter: FilterName = "gatekeeper",
    backend: Annotated[
        Literal["loopback", "radio"], Option(help="Emulated firmware, or real drones.")
    ] = "loopback",
    out: Annotated[Path, Option(help="The folder for the flight.")] = Path("out"),
    horizon: Horizon = None,
    seed: Annotated[int, Option(help="Seeds the policy.")] = 0,
    fixed_yaw: FixedYaw = False,
) -> None:
    """Fly a policy on Crazyflies as it decides. This has not been tried on hardware."""
    from magk_bench.settings import Settings
    from magk_bench.workflows.quadcopters import fly_live
    from magk_env.crazyflie.settings import LabSettings

    entry = Settings.from_options(Flying(policy, filter, horizon=horizon, seed=seed)._asdict())
    settings = LabSettings.from_options(drones._asdict() | {"backend": backend})
    fly_live(scenario, entry, settings, fixed_yaw, out)


def main() -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # for terminals with no µ or ×
    make_warnings_printable()
    try:
        app(prog_name="magk")
    except Exception as error:
        from magk_env.errors import MagkError

        if not isinstance(error, MagkError):
            raise
        sys.exit(f"magk: {error}")
