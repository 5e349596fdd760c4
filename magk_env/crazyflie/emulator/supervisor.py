"""The firmware's supervisor: arming, crashes and its two watchdogs. Times are in seconds."""

import math
from enum import Enum, auto

LEVELS_AFTER, LOCKS_AFTER = 0.5, 2.0  # with no setpoint
_FED_FOR = 1.0  # the emergency stop's watchdog, once it has been fed at all
_FLYING_FOR = 2.0  # after the last thrust
_CHECKS = 0.2  # from disarming until it can fly again


class State(Enum):
    DISARMED = auto()
    READY = auto()
    FLYING = auto()
    LEVELLING = auto()
    LANDED = auto()
    CRASHED = auto()
    LOCKED = auto()


_DISARMS_AFTER = {State.READY: 30.0, State.LANDED: 3.0}


class Supervisor:
    """A drone with brushed motors `arms_itself`, again and again.

    Attributes:
        is_tumbled: Whether it lies on its side or its back. In flight, that is a crash.
        is_crashed: Stays set until it is upright and is asked to `recover`.
    """

    def __init__(self, arms_itself: bool, can_arm: bool = True) -> None:
        self.state, self.is_armed = State.DISARMED, False
        self._arms_itself, self._can_arm = arms_itself, can_arm
        self._since = self._thrust_seen = -math.inf
        self.is_tumbled = self.is_crashed = False
        self._stops = math.inf  # when the emergency stop strikes

    def arm(self, wanted: bool) -> None:
        if not wanted or self._is_armable():
            self.is_armed = wanted

    def recover(self) -> None:
        self.is_crashed &= self.is_tumbled

    def feed_watchdog(self, now: float) -> None:
        """Nothing but a restart turns it off again."""
        if now < self._stops:
            self._stops = now + _FED_FOR

    def update(self, now: float, setpoint_age: float, has_thrust: bool) -> None:
        if has_thrust:
            self._thrust_seen = now
        if (state := self._next(now, setpoint_age)) is not self.state:
            self.state, self._since = state, now
            self.is_armed &= self.can_fly()
            self.is_crashed |= state is State.CRASHED
        if self.state is State.DISARMED and self._arms_itself:
            self.arm(True)

    def _next(self, now: float, setpoint_age: float) -> State:
        state, seconds = self.state, now - self._since
        if state is State.LOCKED or (self.is_flying() and setpoint_age > LOCKS_AFTER):
            return State.LOCKED
        if now >= self._stops or (state is State.LEVELLING and self.is_tumbled):
            return State.LOCKED
        if state is State.CRASHED:
            return state if self.is_crashed or self.is_tumbled else State.DISARMED
        if self.is_tumbled and state is not State.LANDED:
            return State.CRASHED if state is State.FLYING else State.DISARMED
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
        return self.state not in (State.DISARMED, State.CRASHED, State.LOCKED)

    def is_flying(self) -> bool:
        return self.state in (State.FLYING, State.LEVELLING)

    def bits(self) -> int:
        """As it reports them."""
        flags = self._is_armable(), self.is_armed, self._arms_itself, self.can_fly()
        troubles = self.is_tumbled, self.state is State.LOCKED, self.is_crashed
        return sum(bit << at for at, bit in enumerate((*flags, self.is_flying(), *troubles)))

    def _is_armable(self) -> bool:
        return self.state is State.DISARMED and self._can_arm and not self.is_tumbled
