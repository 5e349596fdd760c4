"""What a Crazyflie's firmware decides: its supervisor, its two commanders and its estimator."""

import errno
import math
from collections.abc import Callable

import numpy as np

from magk_env.crazyflie.airframe import TOP_THRUST
from magk_env.crazyflie.emulator.body import BODY, HELD, LEVEL, MOVING, OFF, TICK, fly_body
from magk_env.crazyflie.settings import Fault
from magk_env.jit import Floats, call

LEVELS_AFTER, STOPS_AFTER = 0.5, 2.0  # s with no setpoint
_CHUNK = 5  # ticks for which the planner's setpoint is carried on at its velocity
_STEP = np.array([0, 0, 0, 0, 35, -84, 70, -20.0])  # from 0 to 1, at rest at both ends
_BLIND_AFTER = 0.3  # s with no position
_FALL = 1.4  # m/s, after falling 0.1 m


class Autopilot:
    """Times are seconds by any one clock. A `FlightFault` strikes `fault_time` into the course.

    Attributes:
        dropped: Whether it ever fell with its motors off.
        track: Rows of the time and its true x, y and z.
    """

    def __init__(
        self, now: float, start: Floats, fault: Fault | None, fault_time: float, tracked: bool
    ) -> None:
        self.fault, self._fault_time, self._onset = fault, fault_time, math.inf
        self._tracked = tracked
        self._bodies, self._time = np.zeros(1, BODY), now
        self.body = body = self._bodies[0]
        self._top_thrust = TOP_THRUST["brushless" if fault == "brushless" else "stock"]
        body["mass"] = 0.04 if fault == "brushless" else 0.032
        body["most_thrust"] = 4 * self._top_thrust
        body["position"] = np.add(
            start, [0.4 * (fault == "misplaced"), 0, 0.5 * (fault == "airborne")]
        )
        body["axes"] = [[0, 1, 0], [-1, 0, 0], [0, 0, 1]] if fault == "heading" else np.eye(3)
        self.parameters = {
            "stabilizer.estimator": 1,
            "stabilizer.controller": 1,
            "kalman.resetEstimation": 0,
            "deck.bcFlow2": int(fault == "flow"),
            "ctrlMel.mass": float(body["mass"]),
            "ctrlMel.massThrust": 132_000.0,
            "kalman.initialX": 0.0,
            "kalman.initialY": 0.0,
            "kalman.initialYaw": 0.0,
        }
        self.armed = self.flew = fault == "airborne"
        self.locked, self.dropped, self.track = fault == "locked", False, list[list[float]]()
        self.pieces = np.zeros((0, 33))
        self._plan: Callable[[float], Floats | None] | None = None
        # When the last low-level setpoint came, for as long as that locks the planner out.
        self._commanded = now if fault == "commander" else None
        self._setpoint: Floats | None = None
        self._located = now
        self._reset_estimator()
        if fault == "airborne":
            self._glide(self._estimate(), 1.0)
        self.advance(now + TICK)

    def has_fault(self, fault: Fault) -> bool:
        return self.fault == fault and self._time > self._onset

    def fault_age(self, fault: Fault) -> float:
        """For so many seconds; negative if it has not."""
        return self._time - self._onset if self.fault == fault else -math.inf

    def advance(self, now: float) -> None:
        body = self.body
        body["assumed_mass"] = self.parameters["ctrlMel.mass"]
        body["thrust_gain"] = self.parameters["ctrlMel.massThrust"] * 4 * self._top_thrust / 65535
        while (ticks := min(int((now - self._time) / TICK), _CHUNK)) > 0:
            if not (self._tracked or self.fault == "estimator" or self.has_fault("blind")):
                self.locate(body["position"])
            body["is_blind"] = self._time - self._located > _BLIND_AFTER
            body["push"][1] = -0.12 * self.has_fault("tracking")
            mode, setpoint = self._command()
            self.flew |= mode != OFF
            self.dropped |= mode == OFF and bool(body["velocity"][2] < -_FALL)
            call(fly_body, None, self._bodies, setpoint, mode, ticks)
            self._time += ticks * TICK
            self.track.append([self._time, *body["position"].tolist()])

    def _command(self) -> tuple[int, Floats]:
        mode, setpoint = OFF, None
        if self._commanded is not None and self._setpoint is not None:
            silence = self._time - self._commanded
            mode, setpoint = LEVEL if silence > LEVELS_AFTER else HELD, self._setpoint
            self.locked |= silence > STOPS_AFTER and self.armed
        elif self._commanded is None and self._plan:
            mode, setpoint = MOVING, self._plan(self._time)
        if setpoint is None or self.locked or not self.armed:
            return OFF, np.zeros((3, 4))
        return mode, setpoint

    def is_flying(self) -> bool:
        return self._command()[0] != OFF

    def yaw(self) -> float:
        return math.atan2(self.body["axes"][0, 1], self.body["axes"][0, 0])

    def _estimate(self) -> Floats:
        body = self.body
        return np.append(body["position"] + body["error"], self.yaw() - body["yaw_error"])

    def _reset_estimator(self) -> None:
        self.body["yaw_error"] = self.yaw() - self.parameters["kalman.initialYaw"]
        self._located = self._time

    def set_parameter(self, name: str, value: float) -> None:
        self.parameters[name] = value
        if name == "kalman.resetEstimation" and value:
            self._reset_estimator()

    def locate(self, position: Floats) -> None:
        """It models no latency, so a position that is only a little off is taken as exact."""
        if not self.has_fault("blind") and self.fault != "estimator":
            error = position - self.body["position"]
            self.body["error"] = 0 if abs(error).max() < 0.25 else error
            self._located = self._time

    def logs(self) -> dict[str, float]:
        x, y, z, yaw = self._estimate().tolist()
        blind = max(self._time - self._located - _BLIND_AFTER, 0)
        of_velocity = (3e-3 if self.fault == "loco" else 1e-4) + 4e-3 * blind
        of_position = 100 if self.fault == "flow" else min(1e-4 + 0.05 * blind**3, 100)
        is_low = 0 < self.fault_age("sag") < 1 or self.has_fault("drain")
        return {
            "stateEstimate.x": x,
            "stateEstimate.y": y + 50 * (0 < self.fault_age("geofence") < 0.3),
            "stateEstimate.z": z,
            "stateEstimate.yaw": math.degrees(math.remainder(yaw, math.tau)),
            **dict.fromkeys(["kalman.varX", "kalman.varY"], of_position),
            **dict.fromkeys(["kalman.varPX", "kalman.varPY", "kalman.varPZ"], of_velocity),
            "pm.vbat": 2.9 if is_low else 3.4 if self.fault == "battery" else 4.1,
        }

    def arm(self, wanted: bool) -> None:
        self.armed = wanted and self.fault != "arming" and not self.locked

    def take_setpoint(self, setpoint: Floats | None) -> None:
        """None is zero thrust. Either stops the planner, and locks it out."""
        self._setpoint, self._commanded, self._plan = setpoint, self._time, None
        if setpoint is not None:
            self._begin_course()

    def hand_over(self) -> None:
        self._commanded = None

    def stop(self) -> None:
        self._plan = None

    def climb(self, height: float, seconds: float, lands: bool) -> None:
        self._glide(self._departure() * [1, 1, 0, 1] + [0, 0, height, 0], seconds, lands)

    def go_to(self, state: Floats, seconds: float) -> None:
        yaw = self._departure()[3]
        self._glide(np.append(state[:3], yaw + math.remainder(state[3] - yaw, math.tau)), seconds)

    def start(self) -> int:
        """Returns an error code."""
        if not len(self.pieces):
            return errno.ENOEXEC
        self._follow(self.pieces)
        self._begin_course()
        return 0

    def _begin_course(self) -> None:
        self._onset = min(self._onset, self._time + self._fault_time)

    def _departure(self) -> Floats:
        """A new plan leaves from the setpoint, and at rest however fast that moves."""
        setpoint = self._plan(self._time) if self._plan else None
        return self._estimate() if setpoint is None else setpoint[0]

    def _glide(self, goal: Floats, seconds: float, lands: bool = False) -> None:
        here = self._departure()
        coefficients = np.outer(goal - here, _STEP / seconds ** np.arange(8))
        coefficients[:, 0] = here
        self._follow(np.append(coefficients, seconds)[None], lands)

    def _follow(self, pieces: Floats, lands: bool = False) -> None:
        """Each row is eight coefficients for x, y, z and yaw, and then a duration."""
        began, ends, powers = self._time, np.cumsum(pieces[:, 32]), np.arange(8)
        factors = np.array([np.ones(8), powers, powers * (powers - 1)])
        exponents = np.maximum(powers - np.arange(3)[:, None], 0)

        def plan(now: float) -> Floats | None:
            if lands and now - began > ends[-1]:
                return None
            index = min(int(np.searchsorted(ends, now - began)), len(pieces) - 1)
            elapsed = min(now - began, ends[-1]) - ends[index] + pieces[index, 32]
            return np.asarray((factors * elapsed**exponents) @ pieces[index, :32].reshape(4, 8).T)

        self._plan = plan
