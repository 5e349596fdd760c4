"""The firmware's supervisor: arming, and the watchdog on setpoints. Times are in seconds."""

import math
from enum import Enum, auto

LEVELS_AFTER, LOCKS_AFTER = 0.5, 2.0  # with no setpoint
_FLYING_FOR = 2.0  # after the last thrust
_CHECKS = 0.2  # from disarming until it can fly again


class State(Enum):
    DISARMED = auto()
    READY = auto()
    FLYING = auto()
    LEVELLING = auto()
    LANDED = auto()
    LOCKED = auto()


_DISARMS_AFTER = {State.READY: 30.0, State.LANDED: 3.0}


class Supervisor:
    """A drone with brushed motors `arms_itself`, again and again."""

    def __init__(self, arms_itself: bool, can_arm: bool = True) -> None:
        self.state, self.is_armed = State.DISARMED, False
        self._arms_itself, self._can_arm = arms_itself, can_arm
        self._since = self._thrust_seen = -math.inf

    def arm(self, wanted: bool) -> None:
        if not wanted or (self.state is State.DISARMED and self._can_arm):
            self.is_armed = wanted

    def update(self, now: float, setpoint_age: float, has_thrust: bool) -> None:
        if has_thrust:
            self._thrust_seen = now
        if (state := self._next(now, setpoint_age)) is not self.state:
            self.state, self._since = state, now
            self.is_armed &= self.can_fly()
        if self.state is State.DISARMED and self._arms_itself:
            self.arm(True)

    def _next(self, now: float, setpoint_age: float) -> State:
        state, seconds = self.state, now - self._since
        if state is State.LOCKED or (self.is_flying() and setpoint_age > LOCKS_AFTER):
            return State.LOCKED
        if state is State.LEVELLING:  # only a setpoint ends this, even on the ground
            return state if setpoint_age > LEVELS_AFTER else State.FLYING
        if state is State.DISARMED:
            return State.READY if self.is_armed and seconds > _CHECKS else state
        if not self.is_armed or seconds > _DISARMS_AFTER.get(state, math.inf):
            return State.DISARMED
        if state is State.FLYING and setpoint_age > LEVELS_AFTER:
            return State.LEVELLING
        if now - self._thrust_seen < _FLYING_FOR:
            return State.FLYING
        return State.LANDED if state is State.FLYING else state

    def can_fly(self) -> bool:
        return self.state not in (State.DISARMED, State.LOCKED)

    def is_flying(self) -> bool:
        return self.state in (State.FLYING, State.LEVELLING)

    def bits(self) -> int:
        """As it reports them."""
        can_arm = self.state is State.DISARMED and self._can_arm
        flags = can_arm, self.is_armed, self._arms_itself, self.can_fly(), self.is_flying()
        is_locked = self.state is State.LOCKED
        return sum(flag << place for place, flag in enumerate(flags)) | is_locked << 6
