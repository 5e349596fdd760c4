"""From a flight to smooth polynomials that start and end at rest and fit a Crazyflie's memory."""

import math

import numpy as np
from scipy.interpolate import BSpline, PPoly

from magk_env.crazyflie.clock import eased
from magk_env.errors import InputError
from magk_env.flight import Flight
from magk_env.geometry.motion import states_at
from magk_env.jit import Floats

PIECES, DEGREE = 31, 7  # 4096 bytes on board, at 132 a piece
RAMP = 2.0  # s
_SAMPLES = 40  # a piece


class Curves:
    """Every drone's x, y, z and yaw over time, the leader first, in the precision stored on board.

    Attributes:
        coefficients: (drones, pieces, 4, 8), in ascending powers of each piece's own seconds.
    """

    def __init__(self, piece_seconds: float, coefficients: Floats) -> None:
        self.piece_seconds = float(np.float32(piece_seconds))
        self.coefficients = coefficients.astype(np.float32)
        self.duration = self.piece_seconds * PIECES
        descending = self.coefficients.astype(float).transpose(3, 1, 0, 2)[::-1]
        self._polynomials = PPoly(descending, self.piece_seconds * np.arange(PIECES + 1))

    def __call__(self, times: Floats | float, derivative: int = 0) -> Floats:
        """(..., drones, 4). Before the start and after the end, a drone hovers."""
        return np.asarray(self._polynomials(np.clip(times, 0, self.duration), derivative))


def team_states(flight: Flight, times: Floats) -> Floats:
    """(times, aircraft, 4) between the steps too, the leader first."""
    paths = [flight.mission.world.path, *flight.laid().flown]
    return np.stack([states_at(path, times) for path in paths], axis=1)


def fit(flight: Flight, scale: float, shift: Floats, speed: float, fixed_yaw: bool) -> Curves:
    """The flight at `scale`, moved by `shift`, with a top speed of `speed` m/s.

    The ramps slow one clock that the whole team shares, so they move no drone against another.
    """
    pace = speed / scale / flight.mission.world.vehicle.speed_max
    cruise = flight.times[-1] / pace
    if cruise < 0.01:  # the coefficients would overflow
        raise InputError(f"at scale {scale:.3g} and {speed:g} m/s the flight lasts {cruise:.2g} s")
    ramp = min(RAMP, cruise)
    duration = cruise + ramp
    times = np.linspace(0, duration, PIECES * _SAMPLES + 1)
    clock = ramp * (eased(times / ramp) - eased((times - cruise) / ramp))
    states = team_states(flight, np.clip(pace * clock, 0, flight.times[-1]))
    states[..., :3] = scale * states[..., :3] + shift
    states[..., 3] = 0.0 if fixed_yaw else np.unwrap(states[..., 3], axis=0)

    # Triple knots keep four derivatives continuous. Four equal end points bring three to rest.
    breaks = np.linspace(0, duration, PIECES + 1)
    knots = np.concatenate([[0] * 5, np.repeat(breaks, 3), [duration] * 5])
    basis = BSpline.design_matrix(times, knots, DEGREE).toarray()
    values = states.reshape(len(times), -1)
    points = np.concatenate(
        [
            np.tile(values[0], (4, 1)),
            np.zeros((basis.shape[1] - 8, values.shape[1])),
            np.tile(values[-1], (4, 1)),
        ]
    )
    points[4:-4] = np.linalg.lstsq(basis[:, 4:-4], values - basis @ points, rcond=None)[0]
    spline = BSpline(knots, points, DEGREE)
    powers = np.stack(
        [spline(breaks[:-1], power) / math.factorial(power) for power in range(DEGREE + 1)], -1
    )
    return Curves(duration / PIECES, powers.reshape(PIECES, -1, 4, DEGREE + 1).swapaxes(0, 1))
