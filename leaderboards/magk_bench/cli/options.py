"""Options of the `magk` command, in groups that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from typer import Argument, Option

PolicyName = Annotated[
    str,
    Option(
        help="tracker, single-file, random, cbf-qp, nmpc, planner, hindsight, ppo, "
        "ppo-penalty, ppo-lagrangian, ppo-unpenalised (or one of their seeds, as in ppo/2), "
        "a weights file, module:name or file.py:name."
    ),
]
FilterName = Annotated[
    str,
    Option(
        help="gatekeeper, cbf-qp, none, module:Name or file.py:Name; or naive, the paper's "
        "algorithm over links, which is not safe."
    ),
]
Horizon = Annotated[
    float | None,
    Option(help="Seconds of look-ahead; 0 is one step. [default: 3 turn radii / top speed]"),
]
FixedYaw = Annotated[bool, Option("--fixed-yaw", help="Keep yaw at 0.")]
FlightFile = Annotated[Path, Argument(help="From magk run or magk bench.")]
_PLACE = "LAT,LON,HEIGHT"


class FlightFlags(NamedTuple):
    policy: PolicyName = "tracker"
    filter: FilterName = "gatekeeper"
    dt: Annotated[
        float | None, Option(help="Seconds a step. [default: turn radius / (20 × top speed)]")
    ] = None
    fixed_speed: Annotated[
        bool, Option("--fixed-speed", help="Hold the followers at top speed.")
    ] = False
    horizon: Horizon = None
    fallback: Annotated[
        Literal["commitment", "nearest"],
        Option(help="What gatekeeper flies in place of a rejected action."),
    ] = "commitment"
    delay: Annotated[
        float | None, Option(help="Seconds that a message between followers may take.")
    ] = None
    loss: Annotated[
        float | None, Option(help="The share of such messages that is lost, 0 to 1.")
    ] = None
    seed: Annotated[int, Option(help="Seeds the policy, the weather and the links.")] = 0
    wind: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="HORIZONTAL VERTICAL",
            help="Bounds on the wind in m/s. The leader is planned again, and slower.",
        ),
    ] = None
    noise: Annotated[
        tuple[float, float] | None,
        Option(metavar="METRES DEGREES", help="Bounds on the error in position and heading."),
    ] = None
    weather: Annotated[
        Literal["gusts", "steady", "adversary", "calm"],
        Option(help="What blows within those bounds."),
    ] = "gusts"
    wind_scale: Annotated[
        float, Option(help="Multiplies the wind; above 1 it breaks its bounds.")
    ] = 1.0
    observation_version: Annotated[
        int,
        Option(help="1 shows the policy its drift and the bounds too; 2 also traffic and rays."),
    ] = 0


class RouteFlags(NamedTuple):
    start: Annotated[
        str | None, Option(metavar=_PLACE, help="Degrees, and metres above the ground.")
    ] = None
    goal: Annotated[str | None, Option(metavar=_PLACE, help="Likewise.")] = None
    via: Annotated[
        list[str] | None, Option(metavar=_PLACE, help="A place to pass; repeat it for more.")
    ] = None
    missions: Annotated[
        int | None, Option(help="Draw a suite of so many, in place of --start and --goal.")
    ] = None
    seed: Annotated[int, Option(help="Seeds the missions and the planner.")] = 0
    ceiling: Annotated[
        float | None,
        Option(
            help="Metres above the ground at the start. [default: 50 above every roof and place]"
        ),
    ] = None
    followers: Annotated[int, Option(help="1 to 16.")] = 2


class MapFlags(NamedTuple):
    default_height: Annotated[
        float | None, Option(help="Metres, for a building with none. [default: it has no top]")
    ] = None
    height_key: Annotated[
        str | None, Option(help="The property that holds heights. [default: the usual ones]")
    ] = None
    height_unit: Annotated[
        str | None, Option(metavar="m|ft", help="Of heights in the file that name none.")
    ] = None
    level_height: Annotated[
        float | None, Option(help="Metres a level, where there is no height. [default: 4]")
    ] = None
    ground_key: Annotated[
        str | None,
        Option(help="The property that holds the ground's elevation. [default: the usual ones]"),
    ] = None
    flat_ground: Annotated[
        bool, Option("--flat-ground", help="Take the ground as level, whatever the file says.")
    ] = False
    crs: Annotated[str | None, Option(help="The file's coordinate system, such as EPSG:32618.")] = (
        None
    )
    latitude_first: Annotated[
        bool, Option("--latitude-first", help="The file's coordinates are swapped.")
    ] = False


class TrafficFlags(NamedTuple):
    traffic: Annotated[
        list[Path] | None,
        Option(help="Timed lines in GeoJSON, such as a flight.geojson; repeat it for more."),
    ] = None
    traffic_start: Annotated[
        str | None,
        Option(
            metavar="SECONDS|DATE",
            help="Their time at which this flight begins; -20 makes them 20 s later. [default: 0]",
        ),
    ] = None
    traffic_ground: Annotated[
        str | None,
        Option(
            metavar="METRES|sea",
            help="Their height of the ground: 0 if they are above it. On a map that gives the "
            "ground, sea if they are above sea level.",
        ),
    ] = None


class PlacementFlags(NamedTuple):
    room: Annotated[
        tuple[float, float, float] | None,
        Option(help="Length, width and height in metres. [default: the scenario's walls]"),
    ] = None
    scale: Annotated[float | None, Option(help="[default: as large as fits --room, or else 1]")] = (
        None
    )
    speed: Annotated[float | None, Option(help="Top speed in m/s. [default: 0.5]")] = None
    margin: Annotated[
        float | None, Option(help="Metres allowed for tracking error. [default: 0.05]")
    ] = None
    fixed_yaw: FixedYaw = False


class DroneFlags(NamedTuple):
    team: Annotated[Path | None, Option(help="The crazyflies.yaml. loopback needs none.")] = None
    mocap: Annotated[
        str | None, Option(help="TYPE:HOST of motion capture. [default: on-board poses]")
    ] = None
    max_error: Annotated[
        float | None,
        Option(help="Metres of tracking error that land the team. [default: the margin]"),
    ] = None
    airframe: Annotated[
        Literal["stock", "upgrade", "brushless"] | None,
        Option(help="For its thrust. [default: by each robot's type]"),
    ] = None
    mass: Annotated[
        float | None, Option(help="Kilograms a drone. [default: each one's own setting]")
    ] = None
    timeout: Annotated[
        float | None, Option(help="Seconds for each step of preparing. [default: 30]")
    ] = None
    fault: Annotated[
        str | None, Option(help="loopback: a fault to rehearse, such as link or heading.")
    ] = None


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Typer is shown each field of a group as an option, and the command is given the group."""
    own = inspect.signature(command).parameters.values()
    groups = {each.name: each.annotation for each in own if hasattr(each.annotation, "_fields")}

    def run(**options: Any) -> None:
        for name, group in groups.items():
            options[name] = group(*map(options.pop, group._fields))
        command(**options)

    shown = [each for each in own if each.name not in groups]
    for group in groups.values():
        shown += inspect.signature(group).parameters.values()
    vars(run)["__signature__"] = inspect.Signature(shown)
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {each.name: each.annotation for each in shown}
    return run
