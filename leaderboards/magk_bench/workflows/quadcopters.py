"""What `magk export`, `magk fly` and `magk live` do."""

from itertools import count
from pathlib import Path

import numpy as np

from magk_bench.loading.policies import fresh_policy
from magk_bench.loading.user_traceback import one_line, user_traceback
from magk_bench.results.resimulate import as_recorded, resimulate
from magk_bench.running.entries import behind_filter, check_entry, filter_of
from magk_bench.running.episode import Job, try_episode
from magk_bench.settings import Settings
from magk_bench.terminal import say, tracked
from magk_env import Flight, MagkError, fly, load_scenario
from magk_env.crazyflie import Crazyflies, Quadrotors
from magk_env.crazyflie.export.files import write_export
from magk_env.crazyflie.export.staging import Placement, Stage, stage
from magk_env.crazyflie.settings import LabSettings
from magk_env.crazyflie.site import live_site
from magk_env.drawing.tracking import save_tracking
from magk_env.errors import needing
from magk_env.files.outputs import Outputs
from magk_env.filters.protocol import Committing
from magk_env.protocols import provides


def export(path: Path, placement: Placement, out: Path) -> None:
    say("wrote", *write_export(_staged(path, placement).curves, out))


def _staged(path: Path, placement: Placement) -> Stage:
    staged = stage(resimulate(Flight.load(path), path), placement)
    say(
        f"checked: scale {staged.scale:.3g}, {staged.curves.duration:.1f} s, "
        f"room {staged.site.room.round(2).tolist()}"
    )
    return staged


def simulate(path: Path, seed: int, out: Path) -> None:
    flight = resimulate(Flight.load(path), path)
    (outputs := Outputs([plot := out / "tracking.png"], "magk fly", [path])).check()
    base = as_recorded(flight)
    env = Quadrotors(base)
    env.reset(seed=seed, options={"start": flight.states[0]})
    for actions in tracked(list(flight.actions()), "simulating"):
        env.step(base.by_agent(actions))
    errors, clearances, separations = env.measures().values()
    say(
        f"tracking error {100 * np.sqrt((errors**2).mean(axis=0)).max():.1f} cm RMS "
        f"for the worst drone, {100 * errors.max():.1f} cm at peak\n"
        f"least clearance of an airframe {clearances.min():.3f} m\n"
        f"least separation {separations.min():.2f} of the downwash ellipsoid"
    )
    with outputs.drafts() as drafts:
        save_tracking(flight, *env.positions(), drafts[plot])
    say(f"wrote {plot}")
    if clearances.min() < 0 or separations.min() < 1:
        raise MagkError("a drone touched something or flew in another's downwash")


def fly_team(path: Path, placement: Placement, settings: LabSettings) -> None:
    with needing("crazyflie"):
        from magk_env.crazyflie.lab import ask, opened
    curves, site, _ = _staged(path, placement)
    with opened(site, curves(0.0), settings, say, live=False) as (pilot, _):
        pilot.prepare(ask, curves)
        pilot.fly_uploaded(curves)
    say(f"largest tracking error {100 * pilot.guidance.worst_error:.1f} cm")


def fly_live(
    name: str, entry: Settings, settings: LabSettings, fixed_yaw: bool, out: Path | None
) -> None:
    """A real flight cannot be made again, so by default each has a new folder."""
    records = (Path("out", f"live-{number}", "flight.json") for number in count(1))
    record = out / "flight.json" if out else next(each for each in records if not each.exists())
    with (outputs := Outputs([record], None)).reserved():
        outputs.check()
        flight = _flown_live(name, entry, settings, fixed_yaw)
        with outputs.drafts() as drafts:
            flight.save(drafts[record])
    say(f"wrote {record}")


def _flown_live(name: str, entry: Settings, settings: LabSettings, fixed_yaw: bool) -> Flight:
    with needing("crazyflie"):
        from magk_env.crazyflie.lab import ask
    (scenario,) = entry.worlds([load_scenario(name)])
    mission = entry.environment(scenario).pool[0]
    live_site(
        mission, mission.start(), provides(getattr(filter_of(entry), "func", None), Committing)
    )
    entry = check_entry(entry)
    say("flying it in simulation first")  # which also compiles whatever the policy needs
    trial = try_episode(Job(0, scenario, entry))
    if cause := trial.episode.failure or trial.episode.violations:
        raise MagkError(f"nothing was armed, since in simulation: {cause}{trial.trace}")
    with fresh_policy(entry.policy) as policy:
        env = behind_filter(entry.environment(scenario), entry, policy)
        with Crazyflies(env, confirm=ask, say=say, fixed_yaw=fixed_yaw, **dict(settings)) as drones:
            try:
                flight = fly(drones, policy, entry.episode_seed(0))
            except MagkError:
                raise
            except Exception as error:
                raise MagkError(
                    f"the policy failed: {one_line(error)}{user_traceback(error)}"
                ) from None
    say(f"largest tracking error {100 * drones.lab.pilot.guidance.worst_error:.1f} cm")
    return flight
