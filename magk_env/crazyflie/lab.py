"""The same pilot over a real radio, or over loopback to emulators."""

import logging
import math
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import cflib.crtp
from cflib.crtp import radiodriver
from cflib.crtp.udpdriver import UdpDriver

from magk_env.crazyflie.emulator.rehearsal import Rehearsal
from magk_env.crazyflie.radio.fleet import Fleet, rates_for
from magk_env.crazyflie.radio.mocap import captured
from magk_env.crazyflie.radio.pilot import Pilot
from magk_env.crazyflie.settings import LabSettings
from magk_env.crazyflie.site import Site
from magk_env.crazyflie.team import default_team, read_team, turns
from magk_env.errors import InputError
from magk_env.jit import Floats

_FURTHEST = 32  # m; a setpoint holds millimetres in 16 bits
# cflib holds packets through a break in the link, and then delivers old poses as if they were new.
# It drops them only when it gives the link up, so it is made to do that after so many seconds.
_LONGEST_BREAK = 0.15

# The pilot reports each fault in one line; cflib would add a traceback.
_LOG = logging.getLogger("cflib")
_LOG.addHandler(logging.NullHandler())


class Lab(NamedTuple):
    pilot: Pilot
    rehearsal: Rehearsal | None


@contextmanager
def opened(
    site: Site, starts: Floats, settings: LabSettings, say: Callable[[str], object], live: bool
) -> Iterator[Lab]:
    """Nothing is connected yet. On leaving, every link is closed."""
    team = read_team(settings.team, len(starts)) if settings.team else default_team(starts)
    if abs(site.room).max() > _FURTHEST:
        raise InputError(f"the room must lie within {_FURTHEST} m of the origin, as setpoints do")
    tracked = bool(settings.mocap) or settings.fault in ("mocap", "blackout")
    rates = rates_for(team.values(), tracked, live)
    _log_cflib_crashes()
    with ExitStack() as stack:
        retry = max(turn.retry for turn in turns(team.values()))
        stack.callback(radiodriver.set_retries_before_disconnect, radiodriver._nr_of_retries)
        radiodriver.set_retries_before_disconnect(math.ceil(_LONGEST_BREAK / retry))
        if settings.backend == "loopback":
            rehearsal = stack.enter_context(closing(Rehearsal(team, site, settings, tracked)))
            team, frames = rehearsal.team, rehearsal.frames() if tracked else None
            cflib.crtp.CLASSES[:] = [UdpDriver]
        else:
            rehearsal, frames = None, None
            if settings.mocap:
                frames = stack.enter_context(captured(settings.mocap, team, settings.timeout))
            cflib.crtp.CLASSES.clear()
            cflib.crtp.init_drivers()
        fleet = stack.enter_context(closing(Fleet(team, frames, rates, settings.timeout)))
        on_course = rehearsal.begin_course if rehearsal else lambda: None
        yield Lab(Pilot(fleet, site, starts, settings, say, on_course), rehearsal)


def ask(question: str) -> bool:
    try:
        return input(f"{question} [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False


@cache
def _log_cflib_crashes() -> None:
    """cflib's threads race to close a failed link, and the loser may raise. Log that quietly."""
    usual = threading.excepthook

    def hook(crash: threading.ExceptHookArgs) -> None:
        files = (frame.filename for frame in traceback.extract_tb(crash.exc_traceback))
        if any("cflib" in Path(file).parts for file in files):
            _LOG.warning("a thread ended with %r", crash.exc_value)
        else:
            usual(crash)

    threading.excepthook = hook
