"""The `magk` command. Each command imports what it needs, so that help is instant."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

app = typer.Typer(
    help="Formation flight among obstacles, behind the gatekeeper safety filter.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

PolicyName = Annotated[
    str,
    Option(
        help="tracker, single-file, random, cbf-qp, nmpc, planner, ppo, ppo-penalty, "
        "ppo-lagrangian, a weights file, module:name or file.py:name."
    ),
]
FilterName = Annotated[
    str,
    Option(
        help="gatekeeper, cbf-qp, none, module:Name or file.py:Name; or naive, the paper's "
        "algorithm over links, which is not safe."
    ),
]
Step = Annotated[
    float | None, Option(help="Seconds a step. [default: turn radius / (20 × top speed)]")
]
FixedSpeed = Annotated[bool, Option("--fixed-speed", help="Hold the followers at top speed.")]
Horizon = Annotated[
    float | None,
    Option(help="Seconds of look-ahead; 0 is one step. [default: 3 turn radii / top speed]"),
]
Fallback = Annotated[
    Literal["commitment", "nearest"],
    Option(help="What gatekeeper flies in place of a rejected action."),
]
Delay = Annotated[float | None, Option(help="Seconds that a message between followers may take.")]
Loss = Annotated[float | None, Option(help="The share of such messages that is lost, 0 to 1.")]
Seed = Annotated[int, Option(help="Seeds the policy, the weather and the links.")]
Wind = Annotated[
    tuple[float, float] | None,
    Option(metavar="ACROSS UP", help="Bounds on the wind in m/s. The leader is planned again."),
]
Noise = Annotated[
    tuple[float, float] | None,
    Option(metavar="METRES DEGREES", help="Bounds on the error in position and heading."),
]
Weather = Annotated[
    Literal["gusts", "steady", "adversary", "calm"], Option(help="What blows within those bounds.")
]
WindScale = Annotated[float, Option(help="Multiplies the wind; above 1 it breaks its bounds.")]
Version = Annotated[int, Option(help="1 shows the policy its drift and the bounds too.")]

FlightFile = Annotated[Path, Argument(help="From magk run or magk bench.")]
Room = Annotated[
    tuple[float, float, float] | None,
    Option(help="Length, width and height in metres. [default: the scenario's walls]"),
]
Scale = Annotated[float | None, Option(help="[default: as large as fits --room, or else 1]")]
Speed = Annotated[float | None, Option(help="Top speed in m/s. [default: 0.5]")]
Margin = Annotated[float | None, Option(help="Metres allowed for tracking error. [default: 0.05]")]
FixedYaw = Annotated[bool, Option("--fixed-yaw", help="Keep yaw at 0.")]
Team = Annotated[Path | None, Option(help="The crazyflies.yaml. loopback needs none.")]
Mocap = Annotated[str | None, Option(help="TYPE:HOST of motion capture. [default: on-board poses]")]
MaxError = Annotated[
    float | None, Option(help="Metres of tracking error that land the team. [default: the margin]")
]
Airframe = Annotated[
    Literal["stock", "upgrade", "brushless"] | None,
    Option(help="For its thrust. [default: by each robot's type]"),
]
Mass = Annotated[float | None, Option(help="Kilograms a drone. [default: each one's own setting]")]
Timeout = Annotated[float | None, Option(help="Seconds for each step of preparing. [default: 30]")]
Fault = Annotated[
    str | None, Option(help="loopback: a fault to rehearse, such as link or heading.")
]
PLACE = "LAT,LON,HEIGHT"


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
def run(
    scenario: Annotated[
        str, Argument(help="A built-in world, or a TOML or JSON file.")
    ] = "paper/0",
    policy: PolicyName = "tracker",
    filter: FilterName = "gatekeeper",
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("out"),
    dt: Step = None,
    fixed_speed: FixedSpeed = False,
    horizon: Horizon = None,
    fallback: Fallback = "commitment",
    delay: Delay = None,
    loss: Loss = None,
    seed: Seed = 0,
    wind: Wind = None,
    noise: Noise = None,
    weather: Weather = "gusts",
    wind_scale: WindScale = 1.0,
    observation_version: Version = 0,
    animation: Annotated[bool, Option("--animation", help="Also write flight.gif.")] = False,
) -> None:
    """Fly one world; write the flight, a figure and a replay page."""
    from magk_bench.run import run_one
    from magk_bench.settings import Settings

    settings = Settings.from_options(locals())
    run_one(scenario, settings, out, animation)


@app.command()
def bench(
    suite: Annotated[
        str, Option(help="A built-in suite, a folder of scenarios, or one.")
    ] = "paper",
    policy: PolicyName = "tracker",
    filter: FilterName = "gatekeeper",
    episodes: Annotated[
        int | None, Option(min=1, help="Fly only the first so many worlds.")
    ] = None,
    jobs: Annotated[int | None, Option(min=1, help="Processes. [default: one a core]")] = None,
    out: Annotated[Path | None, Option(help="Write the result to this file.")] = None,
    name: Annotated[str | None, Option(help="The row's name. [default: the policy]")] = None,
    flights: Annotated[Path | None, Option(help="Write each flight to this folder.")] = None,
    dt: Step = None,
    fixed_speed: FixedSpeed = False,
    horizon: Horizon = None,
    fallback: Fallback = "commitment",
    delay: Delay = None,
    loss: Loss = None,
    seed: Seed = 0,
    wind: Wind = None,
    noise: Noise = None,
    weather: Weather = "gusts",
    wind_scale: WindScale = 1.0,
    observation_version: Version = 0,
    scheduler: Annotated[
        str | None, Option(help="The address of a Dask scheduler to fly on.")
    ] = None,
    resume: Annotated[bool, Option(help="Keep the episodes of an interrupted run.")] = True,
) -> None:
    """Fly a policy over a suite and score it."""
    from magk_bench.bench import bench as fly_suite
    from magk_bench.report import as_text
    from magk_bench.settings import Settings
    from magk_env import load_suite

    settings = Settings.from_options(locals())
    result = fly_suite(
        load_suite(suite),
        settings,
        episodes=episodes,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        flights=flights,
        resume=resume,
        name=name,
    )
    print(as_text(f"{settings.title(name)} on {result.suite.name}", result.summary))
    if result.summary.failed == result.summary.episodes:
        sys.exit("magk: every episode failed")


@app.command()
def city(
    file: Annotated[Path, Argument(help="Building footprints in GeoJSON.")],
    start: Annotated[
        str | None, Option(metavar=PLACE, help="Degrees, and metres above the ground.")
    ] = None,
    goal: Annotated[str | None, Option(metavar=PLACE, help="Likewise.")] = None,
    via: Annotated[
        list[str] | None, Option(metavar=PLACE, help="A place to pass; repeat it for more.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(help="The scenario, or a suite's folder. [default: city.toml, or missions]"),
    ] = None,
    missions: Annotated[
        int | None, Option(help="Draw a suite of so many, in place of --start and --goal.")
    ] = None,
    seed: Annotated[int, Option(help="Seeds the missions and the planner.")] = 0,
    ceiling: Annotated[
        float | None, Option(help="Metres. [default: 50 above every roof and place]")
    ] = None,
    followers: Annotated[int, Option(help="1 to 16.")] = 2,
    default_height: Annotated[
        float | None, Option(help="Metres, for a building with none. [default: it has no top]")
    ] = None,
    height_key: Annotated[
        str | None, Option(help="The property that holds heights. [default: the usual ones]")
    ] = None,
    height_unit: Annotated[
        str | None, Option(metavar="m|ft", help="Of heights in the file that name none.")
    ] = None,
    level_height: Annotated[
        float | None, Option(help="Metres a level, where there is no height. [default: 4]")
    ] = None,
    crs: Annotated[
        str | None, Option(help="The file's coordinate system, such as EPSG:32618.")
    ] = None,
    latitude_first: Annotated[
        bool, Option("--latitude-first", help="The file's coordinates are swapped.")
    ] = False,
) -> None:
    """Turn a map of buildings into a scenario, or into a suite of missions."""
    from magk_env.city.options import MapOptions, RouteOptions
    from magk_env.errors import needing

    reading, route = MapOptions.from_options(locals()), RouteOptions.from_options(locals())
    with needing("city"):
        from magk_bench.city import import_city
    import_city(file, reading, route, out or Path("missions" if missions else "city.toml"))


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
    print(f"wrote {out}")


@app.command()
def leaderboard(
    folder: Annotated[Path, Argument(help="It holds results/.")] = Path("leaderboards"),
    check: Annotated[bool, Option("--check", help="Write nothing; fail if out of date.")] = False,
) -> None:
    """Rank the result files, in README.md and index.html."""
    from magk_bench.leaderboard import publish

    print("up to date:" if check else "wrote", *publish(folder, check))


@app.command()
def verify(
    file: Annotated[Path, Argument(help="A flight or a result.")],
    flights: Annotated[Path | None, Option(help="A result's flights, if they have moved.")] = None,
    suite: Annotated[str | None, Option(help="A result's scenarios, if not built in.")] = None,
) -> None:
    """Fly a flight, or a result's flights, again and compare."""
    from magk_bench.verify import verify as check

    print(check(file, flights, suite))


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
    from magk_bench.loading import blamed
    from magk_env.errors import needing

    settings = TrainSettings.from_options(locals())
    own = blamed(reward) if reward else None
    with needing("learn"):
        from magk_baselines.ppo.training import train as learn
    learn(settings, out or Path("runs", f"{regime}-{seed}"), resume, own)


@app.command()
def export(
    flight: FlightFile,
    out: Annotated[Path, Option(help="The folder to write to.")],
    room: Room = None,
    scale: Scale = None,
    speed: Speed = None,
    margin: Margin = None,
    fixed_yaw: FixedYaw = False,
) -> None:
    """Fit a flight to a room; write Crazyswarm CSVs and a crazyflies.yaml."""
    from magk_bench.quadcopters import export as write
    from magk_env.crazyflie.export.staging import Placement

    write(flight, Placement.from_options(locals()), out)


@app.command()
def fly(
    flight: FlightFile,
    backend: Annotated[
        Literal["sim", "loopback", "radio"],
        Option(help="rotorpy, emulated firmware, or real drones."),
    ] = "sim",
    seed: Annotated[int, Option(min=0, help="sim: seeds the noise.")] = 0,
    out: Annotated[Path, Option(help="sim: the folder for the plot.")] = Path("out"),
    team: Team = None,
    mocap: Mocap = None,
    room: Room = None,
    scale: Scale = None,
    speed: Speed = None,
    margin: Margin = None,
    fixed_yaw: FixedYaw = False,
    max_error: MaxError = None,
    airframe: Airframe = None,
    mass: Mass = None,
    timeout: Timeout = None,
    fault: Fault = None,
) -> None:
    """Fly a saved flight on Crazyflies. This has not been tried on hardware."""
    from magk_bench.quadcopters import fly_team, simulate
    from magk_env.crazyflie.export.staging import Placement
    from magk_env.crazyflie.settings import LabSettings

    placement = Placement.from_options(locals())
    if backend != "sim":
        fly_team(flight, placement, LabSettings.from_options(locals()))
    elif placement != Placement() or any([team, mocap, max_error, airframe, mass, timeout, fault]):
        sys.exit("magk: --backend sim flies the flight as it is, and takes only --seed and --out")
    else:
        simulate(flight, seed, out)


@app.command()
def live(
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
    team: Team = None,
    mocap: Mocap = None,
    fixed_yaw: FixedYaw = False,
    max_error: MaxError = None,
    airframe: Airframe = None,
    mass: Mass = None,
    timeout: Timeout = None,
    fault: Fault = None,
) -> None:
    """Fly a policy on Crazyflies as it decides. This has not been tried on hardware."""
    from magk_bench.quadcopters import fly_live
    from magk_bench.settings import Settings
    from magk_env.crazyflie.settings import LabSettings

    entry, settings = Settings.from_options(locals()), LabSettings.from_options(locals())
    fly_live(scenario, entry, settings, fixed_yaw, out)


def main() -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # for terminals with no µ or ×
    try:
        app(prog_name="magk")
    except Exception as error:
        from magk_env.errors import MagkError

        if not isinstance(error, MagkError):
            raise
        sys.exit(f"magk: {error}")
