"""Compiling a first flight's kernels on two cores.

Gatekeeper is half of the work. A second process, which is this module, compiles it into the
cache that both share, while the first compiles the rest by flying with no filter.
"""

import subprocess
import sys
from typing import Any

import numpy as np

from magk_env import Mission, fly, load_scenario, parallel_env
from magk_env.envs.threads import cores
from magk_env.geometry.index import arrange
from magk_env.geometry.motion import SEGMENT
from magk_env.geometry.spacing import Spacing
from magk_env.geometry.traffic import LEG
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit.kernels import is_compiled, precompile
from magk_env.jit.readonly import readonly
from magk_env.sim.world import World
from magk_env.tracking.tube import Disturbance, TrackingLaw, Tube
from magk_safety import SafetyFilter
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import empty_board
from magk_safety.core.holding import EXACT, Holding
from magk_safety.core.renewal import new_workspace
from magk_safety.core.team import new_team
from magk_safety.filters.step import COMMITMENT, Decider, finish_step


def compile_ahead() -> None:
    if cores() < 2 or is_compiled(finish_step, *blank_arguments()):
        return
    quiet = subprocess.DEVNULL  # whatever fails there is compiled here, and says so then
    with subprocess.Popen([sys.executable, "-m", __name__], stdout=quiet, stderr=quiet) as helper:
        try:
            fly(parallel_env("paper/0"), lambda _: np.zeros(3)).figures()
            helper.wait()
        finally:
            helper.kill()


def blank_arguments() -> tuple[Any, ...]:
    """Of the types that `finish_step` takes. Making them compiles nothing."""
    kinds: Any = Vehicle, Spacing, Tube, TrackingLaw, Disturbance
    vehicle, spacing, tube, law, bounds = (kind(*[0.0] * len(kind._fields)) for kind in kinds)
    rows, path, legs = np.zeros((2, 3)), np.zeros(2, SEGMENT), np.zeros(2, LEG)
    world = World(vehicle, spacing, bounds, 0.0, 0, rows.copy(), arrange([]), path, legs)
    backup = Backup(Holding(EXACT, tube, tube, vehicle, 0.0, law), spacing, rows.copy())
    team, decider = new_team(empty_board(2, 2), rows), Decider(COMMITMENT, new_workspace(2, 2, 2))
    return readonly(world), readonly(backup), team, 0, rows, decider


if __name__ == "__main__":
    precompile(finish_step, *blank_arguments())
    SafetyFilter(Mission(load_scenario("paper/0")))
