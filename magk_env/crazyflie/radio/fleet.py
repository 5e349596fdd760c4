"""The links to a team of drones: sharing the radio, waiting on them, and noticing their faults."""

import math
import tempfile
import time
from collections.abc import Callable, Collection
from typing import NamedTuple

from magk_env.crazyflie.radio.drone import STALE, Drone, is_fresh
from magk_env.crazyflie.radio.mocap import Frames, Relay
from magk_env.crazyflie.team import Robot, turns
from magk_env.errors import FlightAbortedError, InputError

POLL = 0.01  # s
_LOAD = 0.9  # the share of a radio's packets that is used
_PINGS, _FASTEST, _FED, _SLOWEST = 10, 50, 25, 10  # Hz a drone; the pings are cflib's own
_SUSPECT = 0.5  # of the way to a limit


class Rates(NamedTuple):
    """Packets a second, for each drone."""

    telemetry: float
    poses: float
    setpoints: float


def rates_for(team: Collection[Robot], tracked: bool, live: bool) -> Rates:
    """What the slowest link carries. Raises if that is too little."""
    least_setpoints = _FED if live or tracked else _SLOWEST  # else they are only for an abort
    least = _PINGS + _SLOWEST * (1 + tracked) + least_setpoints
    turn, slowest = max(zip(turns(team), team, strict=True), key=lambda pair: pair[0].interval)
    if (spare := _LOAD / turn.interval - least) < -1e-9:
        raise InputError(_shortage(team, slowest, least, least + spare))
    telemetry = 2 * _SLOWEST if spare >= 5 * _SLOWEST else _SLOWEST
    more = (spare + _SLOWEST - telemetry) / (1 + tracked)
    poses = min(_SLOWEST + more, _FASTEST) * tracked
    return Rates(telemetry, poses, min(least_setpoints + more, _FASTEST))


def _shortage(team: Collection[Robot], slowest: Robot, needed: int, carried: float) -> str:
    sharing = [robot for robot in team if robot.radio() == slowest.radio()]
    if len(sharing) > (most := int(_LOAD / turns([Robot()])[0].interval / needed + 1e-9)):
        return (
            f"one radio can serve {most} drones in this flight, not {len(sharing)}: "
            "spread them over radio://0, radio://1 and so on, each on a channel of its own"
        )
    cures = [f"raise or delete its rate_limit={slowest.rate_limit()}"] * bool(slowest.rate_limit())
    if slow := {robot.data_rate() for robot in sharing} - {"2M"}:
        cures.append(f"set the drones on its radio to 2M, from {' and '.join(sorted(slow))}")
    return (
        f"{slowest.uri} carries {int(carried)} packets a second, and this flight needs {needed}: "
        + ", or ".join(cures)
    )


class Fleet:
    """Set `alarm` to a cause, from any thread, and the next check raises it."""

    def __init__(
        self, team: dict[str, Robot], frames: Frames | None, rates: Rates, timeout: float
    ) -> None:
        self._cache, self.timeout, self.rates = tempfile.TemporaryDirectory(), timeout, rates
        self.robots = {
            Drone(name, robot.uri, self._cache.name, rates.telemetry): robot
            for name, robot in team.items()
        }
        self.drones = list(self.robots)
        self.relay = Relay(frames, self.drones, rates.poses) if frames else None
        self.grounded: set[Drone] = set()  # those that are known not to be in the air
        self.alarm: str | None = None

    def close(self) -> None:
        if self.relay:
            self.relay.stop()
        for drone in self.drones:
            drone.disconnect()
        for drone in self.drones:
            drone.wait_closed()
        self._cache.cleanup()

    def wait(
        self,
        ready: Callable[[Drone], bool],
        failure: str,
        seconds: float | None = None,
        among: list[Drone] | None = None,
    ) -> None:
        deadline = time.monotonic() + (self.timeout if seconds is None else seconds)
        while late := [drone.name for drone in among or self.drones if not ready(drone)]:
            self.check(among or self.drones)
            if time.monotonic() > deadline:
                raise FlightAbortedError(f"{late[0]} {failure}")
            time.sleep(POLL)

    def check(self, drones: list[Drone]) -> None:
        """Raises for the alarm, a failure of motion capture, or a fault of theirs."""
        if cause := self.alarm or (self.relay and self.relay.fault):
            raise FlightAbortedError(cause)
        for drone in drones:
            if drone.fault:
                raise FlightAbortedError(f"{drone.name} {drone.fault}")

    def position_fault(self, drone: Drone) -> str | None:
        """Why its measured position cannot be trusted, if it cannot."""
        if not is_fresh(drone.telemetry.time):
            return f"{drone.name}'s telemetry is stale"
        if self._blindness(drone) < 1:
            return None
        if self._unseen(drone) >= _SUSPECT:
            lost = [each.name for each in self.drones if self._unseen(each) >= _SUSPECT]
            return f"motion capture lost {', '.join(lost)}"
        return f"{drone.name}'s estimator has lost its position"

    def blind(self, drones: list[Drone]) -> list[Drone]:
        """Those that get no positions. If there is one, so is any that is well on the way."""
        shares = {
            drone: self._unseen(drone) if drone.is_recovering() else self._blindness(drone)
            for drone in drones
            if drone.telemetry.time > 0
        }
        is_any = max(shares.values(), default=0) >= 1
        return [drone for drone, share in shares.items() if is_any and share >= _SUSPECT]

    def _blindness(self, drone: Drone) -> float:
        """It reaches 1 when the drone counts as having no positions."""
        share = max(drone.uncertainty(), self._unseen(drone))
        return math.inf if math.isnan(share) else share

    def _unseen(self, drone: Drone) -> float:
        return (time.monotonic() - self.relay.seen[drone.name]) / STALE if self.relay else 0.0

    def is_localized(self, drone: Drone) -> bool:
        return not self.position_fault(drone)
