"""What `magk export` and `magk fly` do."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, get_args

import numpy as np

from magk_bench.progress import tracked
from magk_bench.replay import as_recorded, replay
from magk_env.crazyflie.quadrotors import Quadrotors
from magk_env.crazyflie.staging import Placement, Stage, stage
from magk_env.crazyflie.team import default_team, read_team, write_export
from magk_env.drawing.tracking import save_tracking
from magk_env.errors import InputError, MagkError, needing
from magk_env.files.flight import Flight
from magk_env.files.storage import check_writable


def export(path: Path, placement: Placement, out: Path) -> None:
    print("wrote", *write_export(_staged(path, placement).curves, out))


def _staged(path: Path, placement: Placement) -> Stage:
    staged = stage(replay(Flight.load(path), path), placement)
    print(
        f"checked: scale {staged.scale:.3g}, {staged.curves.duration:.1f} s, "
        f"room {staged.room.round(2).tolist()}",
        flush=True,
    )
    return staged


def simulate(path: Path, seed: int, out: Path) -> None:
    flight = replay(Flight.load(path), path)
    check_writable(out / "tracking.png")
    base = as_recorded(flight)
    env = Quadrotors(base)
    env.reset(seed=seed, options={"start": flight.states[0]})
    for actions in tracked(list(flight.actions()), "simulating"):
        env.step(base.by_agent(actions))
    errors, clearances, separations = env.measures().values()
    print(
        f"tracking error {100 * np.sqrt((errors**2).mean(axis=0)).max():.1f} cm RMS "
        f"for the worst drone, {100 * errors.max():.1f} cm at peak\n"
        f"least clearance of an airframe {clearances.min():.3f} m\n"
        f"least separation {separations.min():.2f} of the downwash ellipsoid"
    )
    save_tracking(flight, *env.positions(), out / "tracking.png")
    print(f"wrote {out / 'tracking.png'}")
    if clearances.min() < 0 or separations.min() < 1:
        raise MagkError("a drone touched something or flew in another's downwash")


def fly_team(
    path: Path,
    placement: Placement,
    options: dict[str, Any],
    *,
    loopback: bool,
    team_file: Path | None,
    mocap: str | None,
    fault: Any,
) -> None:
    with needing("crazyflie"):
        from magk_env.crazyflie.backends import log_cflib_crashes, rehearsal, use_radio
        from magk_env.crazyflie.emulator import Fault
        from magk_env.crazyflie.mocap import connector
        from magk_env.crazyflie.pilot import Pilot, PilotSettings
    if fault not in (None, *get_args(Fault)):
        raise InputError(f"--fault is one of: {', '.join(get_args(Fault))}")
    if not loopback and team_file is None:
        raise InputError("--backend radio needs --team crazyflies.yaml; magk export writes one")
    settings, staged = PilotSettings.from_options(options), _staged(path, placement)
    team = default_team(staged.curves)
    if team_file:
        team = read_team(team_file, len(team))
    log_cflib_crashes()
    with ExitStack() as stack:
        if loopback:
            tracked = bool(mocap) or fault == "mocap"
            stand_in = stack.enter_context(rehearsal(team, fault, tracked))
            team, source = stand_in.team, (lambda: stand_in) if tracked else None
        else:
            source = connector(mocap) if mocap else None
            use_radio()
        pilot = Pilot(
            staged,
            team,
            settings,
            lambda: _ask(list(team)),
            lambda words: print(words, flush=True),
            source,
        )
        pilot.fly()
    print(f"largest tracking error {100 * pilot.worst_error:.1f} cm")


def _ask(names: list[str]) -> bool:
    try:
        return input(f"Arm {', '.join(names)} and fly? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False
