"""A quadrotor as a rigid body, under the firmware's Mellinger or PID position controller.

It has no downwash, no motor lag and no contact but with the floor. Units are SI.
"""

import math
from typing import TypeAlias

import numpy as np

from magk_env.crazyflie.airframe import GRAVITY
from magk_env.crazyflie.emulator.estimator import FIELDS, POSITION, TILT, VELOCITY, predict
from magk_env.jit import Floats, Record, Records, inline, kernel

Vector: TypeAlias = tuple[float, float, float]

TICK, DRAG = 0.002, 0.3  # the last in m/s² for each m/s
INERTIA = 1.7e-5, 1.7e-5, 2.9e-5
WINDUP = 2.0, 2.0, 0.4
# The PID asks for 2 m/s for each metre, and tilts by 25° for each m/s that is missing.
PID_PULL, PID_SPEED, PID_TILT, PID_MOST_TILT = 2.0, 1.1, math.radians(25), math.radians(20)
PID_THRUST = 36_000 / 65535, 25_000 / 65535, 15_000 / 65535  # of the most: at rest, by m/s, by m
TURNING, TURN_DAMPING = 300.0, 35.0  # rad/s² for each rad, and for each rad/s

BODY = np.dtype(
    [
        *((name, float, 3) for name in ("position", "velocity", "spin", "integral", "push")),
        ("axes", float, (3, 3)),  # its own x, y and z, in the room
        ("gains", float, (3, 3)),  # Mellinger's for each axis: stiffness, damping and integral
        ("is_pid", bool),
        ("mass", float),
        ("assumed_mass", float),
        ("thrust_gain", float),  # newtons given for each that the controller wants
        ("most_thrust", float),
        ("thrust", float),
        ("impact", float),  # the highest speed at which it has met the floor
        ("yaw_error", float),  # of its estimator
        *FIELDS,
    ],
    align=True,
)
# With its motors off; holding only its height; or on a setpoint that is held, or that moves on.
OFF, LEVEL, HELD, MOVING = range(4)


@kernel
def fly_body(bodies: Records, setpoint: Floats, mode: int, ticks: int) -> None:
    """`setpoint` has rows of (x, y, z, yaw): a state, its rate and its acceleration."""
    body = bodies[0]
    for tick in range(ticks):
        thrust, torque = 0.0, (0.0, 0.0, 0.0)
        if mode != OFF:
            thrust, torque = _control(body, setpoint, mode, tick * TICK * (mode == MOVING))
        body.thrust, climb = thrust, body.velocity[2]
        _move(body, thrust, torque)
        _feel(body, (body.velocity[2] - climb) / TICK)
        for axis in range(3):
            body.integral[axis] *= thrust > 0


@inline
def _feel(body: Record, rising: float) -> None:
    """In flight the estimator reads only the accelerometer's z, so it misses a push from aside."""
    lift, level = GRAVITY, (0.0, 0.0)
    if body.position[2] > 0:
        lift = body.thrust / body.mass
        level = _turned(lift * body.axes[2, 0], lift * body.axes[2, 1], -body.yaw_error)
    predict(body, 0, level[0], lift, TICK)
    predict(body, 1, level[1], lift, TICK)
    predict(body, 2, rising, lift, TICK)


@inline
def _control(body: Record, setpoint: Floats, mode: int, elapsed: float) -> tuple[float, Vector]:
    if body.is_pid:
        x, y, z = _pid_force(body, setpoint, elapsed)
    else:
        x, y = _force(body, setpoint, 0, elapsed), _force(body, setpoint, 1, elapsed)
        z = _force(body, setpoint, 2, elapsed) + body.assumed_mass * GRAVITY
    x, y = (0.0, 0.0) if mode == LEVEL else (x, y)
    # It tilts in the frame that it believes in.
    x, y = _turned(x - z * body.estimate[0, TILT], y - z * body.estimate[1, TILT], body.yaw_error)
    force, yaw = (x, y, max(z, 1e-3)), setpoint[0, 3] + body.yaw_error
    up = _unit(force)
    left = _unit(_cross(up, (math.cos(yaw), math.sin(yaw), 0.0)))
    forward, own_x, own_y, own_z = _cross(left, up), _axis(body, 0), _axis(body, 1), _axis(body, 2)
    roll = (_dot(up, own_y) - _dot(left, own_z)) / 2
    pitch = (_dot(forward, own_z) - _dot(up, own_x)) / 2
    twist = (_dot(left, own_x) - _dot(forward, own_y)) / 2
    torque = (
        -INERTIA[0] * (TURNING * roll + TURN_DAMPING * body.spin[0]),
        -INERTIA[1] * (TURNING * pitch + TURN_DAMPING * body.spin[1]),
        -INERTIA[2] * (TURNING * twist + TURN_DAMPING * (body.spin[2] - setpoint[1, 3])),
    )
    return min(max(body.thrust_gain * _dot((x, y, z), own_z), 0.0), body.most_thrust), torque


@inline
def _force(body: Record, setpoint: Floats, axis: int, elapsed: float) -> float:
    off = setpoint[0, axis] + setpoint[1, axis] * elapsed - body.estimate[axis, POSITION]
    slip = setpoint[1, axis] - body.estimate[axis, VELOCITY]
    body.integral[axis] = _clipped(body.integral[axis] + off * TICK, WINDUP[axis])
    gains = body.gains[axis]
    feedback = gains[0] * off + gains[1] * slip + gains[2] * body.integral[axis]
    return float(body.assumed_mass * setpoint[2, axis] + feedback)


@inline
def _pid_force(body: Record, setpoint: Floats, elapsed: float) -> Vector:
    """It goes by the setpoint's position alone, so it lags one that moves."""
    slip = _pid_slip(body, setpoint, 2, elapsed)
    body.integral[2] += slip * TICK
    share = PID_THRUST[0] + PID_THRUST[1] * slip + PID_THRUST[2] * body.integral[2]
    z = share * body.most_thrust / body.thrust_gain
    x = _clipped(PID_TILT * _pid_slip(body, setpoint, 0, elapsed), PID_MOST_TILT)
    y = _clipped(PID_TILT * _pid_slip(body, setpoint, 1, elapsed), PID_MOST_TILT)
    return z * math.tan(x), z * math.tan(y), z


@inline
def _pid_slip(body: Record, setpoint: Floats, axis: int, elapsed: float) -> float:
    off = setpoint[0, axis] + setpoint[1, axis] * elapsed - body.estimate[axis, POSITION]
    return float(_clipped(PID_PULL * off, PID_SPEED) - body.estimate[axis, VELOCITY])


@inline
def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inline
def _move(body: Record, thrust: float, torque: Vector) -> None:
    x, y, z = _axis(body, 0), _axis(body, 1), _axis(body, 2)
    a, b, c = spin = body.spin[0], body.spin[1], body.spin[2]
    gyroscopic = _cross(spin, (INERTIA[0] * a, INERTIA[1] * b, INERTIA[2] * c))
    for axis in range(3):
        force = thrust * z[axis] + body.push[axis]
        acceleration = force / body.mass - GRAVITY * (axis == 2) - DRAG * body.velocity[axis]
        body.velocity[axis] += acceleration * TICK
        body.spin[axis] += (torque[axis] - gyroscopic[axis]) / INERTIA[axis] * TICK
    up = _unit(_along(_along(z, x, b * TICK), y, -a * TICK))
    if body.position[2] + body.velocity[2] * TICK <= 0:  # it stands on its legs
        up, body.position[2] = (0.0, 0.0, 1.0), 0.0
        body.impact = max(body.impact, -body.velocity[2])
        for axis in range(3):
            body.velocity[axis] = body.spin[axis] = 0.0
    left = _unit(_cross(up, _along(x, y, c * TICK)))
    for axis, forward in enumerate(_cross(left, up)):
        body.position[axis] += body.velocity[axis] * TICK
        body.axes[0, axis], body.axes[1, axis], body.axes[2, axis] = forward, left[axis], up[axis]


@inline
def _turned(x: float, y: float, angle: float) -> tuple[float, float]:
    return x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)


@inline
def _axis(body: Record, index: int) -> Vector:
    return body.axes[index, 0], body.axes[index, 1], body.axes[index, 2]


@inline
def _along(a: Vector, b: Vector, share: float) -> Vector:
    return a[0] + share * b[0], a[1] + share * b[1], a[2] + share * b[2]


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _unit(a: Vector) -> Vector:
    return _along((0.0, 0.0, 0.0), a, 1 / math.sqrt(_dot(a, a)))
