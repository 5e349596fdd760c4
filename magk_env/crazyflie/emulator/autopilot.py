"""One emulated Crazyflie: its body, its sensors, its commander and its faults."""

import errno
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from magk_env.crazyflie.airframe import AIRFRAMES, FACTORY_THRUST, GRAVITY
from magk_env.crazyflie.emulator import estimator
from magk_env.crazyflie.emulator.body import BODY, HELD, LEVEL, MOVING, OFF, TICK, fly_body
from magk_env.crazyflie.emulator.estimator import POSITION, VELOCITY
from magk_env.crazyflie.emulator.planner import Plan, straight
from magk_env.crazyflie.emulator.supervisor import State, Supervisor
from magk_env.crazyflie.settings import Airframe, Fault
from magk_env.jit import Floats, call

_CHUNK = 5  # ticks for which the planner's setpoint is carried on at its velocity
_SENSING = 0.02  # s between measurements on board
_DEVIATIONS = {"pose": 0.01, "loco": 0.15, "ranger": 0.0025, "flow": 0.1}  # m, and m/s for flow
_GAINS = {"kp_xy": 0.4, "kd_xy": 0.2, "ki_xy": 0.05, "kp_z": 1.25, "kd_z": 0.4, "ki_z": 0.05}
_KALMAN, _MELLINGER = 2, 2  # any other estimator takes no positions; any other controller is a PID
_PAYLOAD, _HEAVY = 0.003, 0.008  # kg that the firmware is not told of
_REFUSED = 1  # the planner's error code
_NO_SETPOINT = np.zeros((3, 4))


class Build(NamedTuple):
    """What a drone is, and what is wrong with it. A `FlightFault` begins `fault_time` s in."""

    airframe: Airframe = "stock"
    mass: float | None = None  # kg; else a little more than its firmware assumes
    tracked: bool = False  # whether it has only the positions that it is sent
    fault: Fault | None = None
    fault_time: float = 0.0
    ground: Callable[[Floats], float] = lambda position: 0.0  # the height of what is below


class Autopilot:
    """Times are seconds by any one clock.

    Attributes:
        plan: What its planner is flying, if anything.
        starts: How many times its motors have started.
        track: Rows of the time and its true x, y and z.
    """

    def __init__(self, now: float, start: Floats, build: Build) -> None:
        self._build, self._onset, fault = build, math.inf, build.fault
        self.fault, self.time, self._sensed = fault, now, now
        kind = "brushless" if fault == "brushless" else build.airframe
        self._airframe = airframe = AIRFRAMES[kind]
        self.supervisor = Supervisor(kind != "brushless", fault != "arming")
        self._bodies = np.zeros(1, BODY)
        self.body = body = self._bodies[0]
        told = build.mass or airframe.mass
        body["mass"] = told + (_HEAVY if fault == "heavy" else 0 if build.mass else _PAYLOAD)
        body["most_thrust"] = 4 * airframe.thrust
        body["position"] = np.add(
            start, [0.4 * (fault == "misplaced"), 0, 0.5 * (fault == "airborne")]
        )
        body["axes"] = [[0, 1, 0], [-1, 0, 0], [0, 0, 1]] if fault == "heading" else np.eye(3)
        self.parameters = {
            "stabilizer.estimator": _KALMAN if fault == "airborne" else 1,
            "stabilizer.controller": _MELLINGER if fault == "airborne" else 1,
            "commander.enHighLevel": 0,  # which does nothing any more
            "locSrv.extPosStdDev": _DEVIATIONS["pose"],
            "kalman.resetEstimation": 0,
            "deck.bcFlow2": int(fault == "flow"),
            "deck.bcZRanger2": int(fault in ("flow", "ranger")),
            "ctrlMel.mass": airframe.mass,
            "ctrlMel.massThrust": float(FACTORY_THRUST),
            **{f"ctrlMel.{name}": gain for name, gain in _GAINS.items()},
            "kalman.initialX": 0.0,
            "kalman.initialY": 0.0,
            "kalman.initialYaw": 0.0,
        }
        self._tune()
        self.starts, self._mode, self.track = 0, OFF, list[list[float]]()
        self.plan: Plan | None = None
        # A streamed setpoint outranks the planner's until it is handed over, however old it is.
        self._is_streamed, self._commanded = fault == "commander", now
        self._setpoint: Floats | None = None
        self._reset_estimator()
        self._measure(POSITION, body["position"], _DEVIATIONS["pose"])
        if fault == "locked":
            self.supervisor.state = State.LOCKED
        if fault == "crashed":
            self.supervisor.state, self.supervisor.is_crashed = State.CRASHED, True
        if fault == "airborne":
            self.supervisor.state, self.supervisor.is_armed = State.FLYING, True
            body["thrust"] = body["mass"] * GRAVITY
            self.go_to(self._estimate(), 1.0)
        self.advance(now + 3 * _CHUNK * TICK)

    def begin_course(self, now: float) -> None:
        """The time from which a fault in flight is counted."""
        self._onset = min(self._onset, now + self._build.fault_time)

    def has_fault(self, fault: Fault) -> bool:
        return self.fault_age(fault) > 0

    def fault_age(self, fault: Fault) -> float:
        """Seconds since it began; negative if it has not."""
        return self.time - self._onset if self.fault == fault else -math.inf

    def advance(self, now: float) -> None:
        body = self.body
        while (ticks := min(int((now - self.time) / TICK + 1e-6), _CHUNK)) > 0:
            self.supervisor.is_tumbled |= self.has_fault("tumble")
            body["push"][1] = -0.12 * self.has_fault("tracking")
            if self.time >= self._sensed + _SENSING - TICK / 2:
                self._sense()
            mode, setpoint = self._command()
            self.starts += self._mode == OFF != mode
            call(fly_body, None, self._bodies, setpoint, mode, ticks)
            self._mode, self.time = mode, self.time + ticks * TICK
            self.track.append([self.time, *body["position"].tolist()])

    def _command(self) -> tuple[int, Floats]:
        now, supervisor = self.time, self.supervisor
        if self.plan and (self.plan.is_over(now) or not supervisor.can_fly()):
            self.plan = None
        if not self._is_streamed:
            self._setpoint = self.plan.setpoint(now) if self.plan else None
            self._commanded = now if supervisor.can_fly() else self._commanded
        supervisor.update(now, now - self._commanded, bool(self.body["thrust"] > 0))
        if self._setpoint is None or not supervisor.can_fly():
            return OFF, _NO_SETPOINT
        if supervisor.state is State.LEVELLING:
            return LEVEL, self._setpoint
        return HELD if self._is_streamed else MOVING, self._setpoint

    def yaw(self) -> float:
        return math.atan2(self.body["axes"][0, 1], self.body["axes"][0, 0])

    def _estimate(self) -> Floats:
        return np.append(self.body["estimate"][:, POSITION], self.yaw() - self.body["yaw_error"])

    def _reset_estimator(self) -> None:
        x, y, yaw = (self.parameters[f"kalman.initial{part}"] for part in ("X", "Y", "Yaw"))
        estimator.reset(self.body, x, y)
        self.body["yaw_error"] = self.yaw() - yaw

    def set_parameter(self, name: str, value: float) -> None:
        self.parameters[name] = value
        self._tune()
        if name == "kalman.resetEstimation" and value:
            self._reset_estimator()

    def _tune(self) -> None:
        body, values = self.body, self.parameters
        level, vertical = np.reshape([values[f"ctrlMel.{name}"] for name in _GAINS], (2, 3))
        body["gains"] = level, level, vertical
        body["is_pid"] = values["stabilizer.controller"] != _MELLINGER
        body["assumed_mass"] = values["ctrlMel.mass"]
        body["thrust_gain"] = values["ctrlMel.massThrust"] / self._airframe.gain()

    def _sense(self) -> None:
        position, self._sensed = self.body["position"], self.time
        if self.fault == "flow":
            self._measure(VELOCITY, self.body["velocity"][:2], _DEVIATIONS["flow"])
        elif not self._build.tracked:
            self._locate(position, _DEVIATIONS["loco" if self.fault == "loco" else "pose"])
        if self.parameters["deck.bcZRanger2"]:
            height = float(position[2] - self._build.ground(position))
            call(estimator.correct, None, self._bodies, 2, POSITION, height, _DEVIATIONS["ranger"])

    def _measure(self, part: int, values: Floats, deviation: float) -> None:
        for axis, value in enumerate(values.tolist()):
            call(estimator.correct, None, self._bodies, axis, part, value, deviation)

    def take_pose(self, position: Floats) -> None:
        """It is believed, however old or far off it is."""
        self._locate(position, self.parameters["locSrv.extPosStdDev"])

    def _locate(self, position: Floats, deviation: float) -> None:
        is_blind = self.has_fault("blind") or self.fault == "estimator"
        if self.parameters["stabilizer.estimator"] == _KALMAN and not is_blind:
            self._measure(POSITION, position, deviation)

    def logs(self) -> dict[str, float]:
        x, y, z, yaw = self._estimate().tolist()
        is_low = 0 < self.fault_age("sag") < 1 or self.has_fault("drain")
        return {
            "stateEstimate.x": x,
            "stateEstimate.y": y + 50 * (0 < self.fault_age("geofence") < 0.3),
            "stateEstimate.z": z,
            "stateEstimate.yaw": math.degrees(math.remainder(yaw, math.tau)),
            **{
                f"kalman.var{prefix}{name}": estimator.variance(self.body, axis, part)
                for prefix, part in [("", POSITION), ("P", VELOCITY)]
                for axis, name in enumerate("XYZ")
            },
            "pm.vbat": 2.9 if is_low else 3.4 if self.fault == "battery" else 4.1,
            "supervisor.info": self.supervisor.bits() | (self.plan is not None) << 8,
        }

    def take_setpoint(self, setpoint: Floats | None) -> None:
        """None is zero thrust. Either stops the planner, and outranks it."""
        self._setpoint, self._commanded = setpoint, self.time
        self._is_streamed, self.plan = True, None

    def hand_over(self) -> None:
        """To the planner, which stops the motors if it has no plan."""
        self._is_streamed = False

    def stop(self) -> None:
        self.plan = None

    # The planner's commands return an error code.

    def take_off(self, height: float, seconds: float) -> int:
        return self._adopt(self._vertical(height, seconds, False), self.plan is None)

    def land(self, height: float, seconds: float) -> int:
        is_landing = self.plan and self.plan.lands
        return self._adopt(self._vertical(height, seconds, True), not is_landing)

    def go_to(self, state: Floats, seconds: float) -> int:
        here = self._departure()
        goal = np.append(state[:3], here[3] + math.remainder(state[3] - here[3], math.tau))
        return self._adopt(straight(self.time, here, goal, seconds))

    def start(self, pieces: Floats) -> int:
        return self._adopt(Plan(self.time, pieces))

    def _adopt(self, plan: Plan | None, is_allowed: bool = True) -> int:
        if not self.supervisor.can_fly():
            return errno.EBUSY
        if not is_allowed:
            return _REFUSED
        self.plan = plan
        return 0

    def _vertical(self, height: float, seconds: float, lands: bool) -> Plan:
        here = self._departure()
        return straight(self.time, here, here * [1, 1, 0, 1] + [0, 0, height, 0], seconds, lands)

    def _departure(self) -> Floats:
        return self.plan.setpoint(self.time)[0] if self.plan else self._estimate()
