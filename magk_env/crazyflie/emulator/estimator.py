"""A Kalman filter with the firmware's noise settings, one axis at a time.

Like the firmware's it knows of no drag, and takes the tilt that balances drag for level flight. So
a drone that loses its positions tends back to the velocity that it had, however it is commanded.
"""

import math

import numpy as np

from magk_env.jit import Record, Records, inline, kernel

POSITION, VELOCITY, TILT = range(3)  # the last is the error of its attitude, in radians
FIELDS = [("estimate", float, (3, 3)), ("covariance", float, (3, 3, 3))]  # by axis first

# The variance gained each second. The firmware adds (noise × 1 ms)² every millisecond.
_VELOCITY_NOISE, _TILT_NOISE = (0.5**2 / 1000, 0.5**2 / 1000, 1 / 1000), 0.1**2 / 1000
_MAX_VARIANCE = 100.0
# Assumed, since they vary by drone. With no positions, they carry it aside and up.
_GYRO_BIAS = 0.0, math.radians(-0.05), 0.0  # rad/s
_ACCELEROMETER_BIAS = 0.0, 0.0, -0.05  # m/s²


def reset(body: Record, x: float, y: float) -> None:
    body["estimate"] = 0
    body["estimate"][:2, POSITION] = x, y
    body["covariance"] = np.diag([_MAX_VARIANCE, 1e-4, 1e-4])
    body["covariance"][2] = np.diag([1, 1e-4, 0])


@inline
def predict(body: Record, axis: int, acceleration: float, lift: float, seconds: float) -> None:
    """`acceleration` is what it can account for, and `lift` what a tilt would turn aside (m/s²)."""
    state, spread = body.estimate[axis], body.covariance[axis]
    lift *= axis < 2
    state[TILT] += _GYRO_BIAS[axis] * seconds
    state[VELOCITY] += (acceleration + _ACCELEROMETER_BIAS[axis] + lift * state[TILT]) * seconds
    state[POSITION] += state[VELOCITY] * seconds
    for other in range(3):
        spread[POSITION, other] += seconds * spread[VELOCITY, other]
        spread[VELOCITY, other] += seconds * lift * spread[TILT, other]
    for other in range(3):
        spread[other, POSITION] += seconds * spread[other, VELOCITY]
        spread[other, VELOCITY] += seconds * lift * spread[other, TILT]
    spread[VELOCITY, VELOCITY] += _VELOCITY_NOISE[axis] * seconds
    spread[TILT, TILT] += _TILT_NOISE * seconds * (axis < 2)


@kernel
def correct(bodies: Records, axis: int, part: int, measured: float, deviation: float) -> None:
    """Take in a measurement of the position or the velocity along one axis."""
    state, spread = bodies[0].estimate[axis], bodies[0].covariance[axis]
    shared = spread[part, 0], spread[part, 1], spread[part, 2]
    total, surprise = shared[part] + deviation**2, measured - state[part]
    for row in range(3):
        state[row] += shared[row] / total * surprise
        for column in range(3):
            spread[row, column] -= shared[row] * shared[column] / total


def variance(body: Record, axis: int, part: int) -> float:
    return min(float(body["covariance"][axis, part, part]), _MAX_VARIANCE)
