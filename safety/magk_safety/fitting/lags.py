"""Finding which of a plant's controls lag behind their commands."""

import numpy as np

from magk_env.jit import Floats

CONTROLS = "turn rate", "climb", "speed"

_LAGS = np.geomspace(0.1, 100, 61)  # in steps
_EXPLAINED = 0.5  # the share of a misfit that a lag must remove to be believed


def find_lags(states: Floats, commands: Floats, dt: float) -> Floats:
    """For each control, the seconds of the first-order lag that best explains a log, or 0."""
    lags = np.zeros(3)
    for axis in (0, 2, 1, 2):  # climb and speed each show in the other's effect
        tried = np.tile(lags, (1 + len(_LAGS), 1))
        tried[:, axis] = 0, *(dt * _LAGS)
        misfits = [_misfits(states, lagged(commands, each, dt), dt)[axis] for each in tried]
        best = int(np.argmin(misfits))
        lags = tried[best if misfits[best] < (1 - _EXPLAINED) * misfits[0] else 0]
    return lags


def lagged(commands: Floats, lags: Floats, dt: float) -> Floats:
    """The mean over each step of controls (steps, aircraft, 3) that lag by so many seconds."""
    from scipy.signal import lfilter

    means = commands.copy()
    for axis in np.flatnonzero(lags):
        wanted, kept = commands[..., axis], np.exp(-dt / lags[axis])
        at_starts = wanted[0] + lfilter([0, 1 - kept], [1, -kept], wanted - wanted[0], axis=0)
        means[..., axis] += (at_starts - wanted) * (1 - kept) * lags[axis] / dt
    return means


def _misfits(states: Floats, controls: Floats, dt: float) -> list[float]:
    """The variances of the turn rate, rise and level velocity that the controls leave over."""
    turn, climb, speed = np.moveaxis(controls, -1, 0)
    headings = np.unwrap(states[..., 3], axis=0)
    x, y, z = np.moveaxis(np.diff(states[..., :3], axis=0) / dt, -1, 0)
    level = speed * np.cos(climb) * np.exp(0.5j * (headings[1:] + headings[:-1]))
    left_over = np.diff(headings, axis=0) / dt - turn, z - speed * np.sin(climb), x + 1j * y - level
    return [float(each.var(axis=0).mean()) for each in left_over]
