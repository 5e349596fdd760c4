"""Taking a team of Crazyflies up, along a course and down again, whatever goes wrong."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from magk_env.crazyflie.airframe import GRAVITY
from magk_env.crazyflie.clock import Clock, smooth_step
from magk_env.crazyflie.export.fitting import Curves
from magk_env.crazyflie.radio import preflight
from magk_env.crazyflie.radio.drone import TRAJECTORY, Drone
from magk_env.crazyflie.radio.feed import Feed, check_room
from magk_env.crazyflie.radio.fleet import Fleet
from magk_env.crazyflie.radio.forced import Reference
from magk_env.crazyflie.radio.guidance import ON_GROUND, Guidance, holding
from magk_env.crazyflie.radio.interrupts import signals_noted, threads_kept_prompt
from magk_env.crazyflie.radio.landing import LANDED, Landing, climb_seconds
from magk_env.crazyflie.settings import LabSettings
from magk_env.crazyflie.site import Site
from magk_env.errors import FlightAbortedError
from magk_env.jit import Floats

INTERRUPTED = "interrupted by Ctrl-C or a signal"
HOP, HOP_SECONDS, NUDGE = 0.2, 1.5, 0.03  # m up, for so long, and m aside: a first trial, low down
LEAST_ERROR = 0.04  # m; the firmware itself tracks to about 3.4 cm
MOST_EXTRA_MASS = 0.01  # kg over its ctrlMel.mass; more may be a failing motor
_SETTLING = 0.4  # s that the controller takes to reach a height
_HINT = " at take-off: check its heading, its airframe and its mass"


class Pilot:
    """Each method that flies raises `FlightAbortedError`, after landing every drone in reach.

    `starts` are each drone's x, y, z and yaw at the start of its course. `on_course` is called
    as that begins.

    Attributes:
        feed: Carries the whole flight to the drones, unless they have it uploaded.
    """

    def __init__(
        self,
        fleet: Fleet,
        site: Site,
        starts: Floats,
        settings: LabSettings,
        say: Callable[[str], object],
        on_course: Callable[[], None],
    ) -> None:
        self.fleet, self.say, self._on_course = fleet, say, on_course
        self.feed: Feed | None = None
        self._site, self._starts, self._settings = site, starts, settings
        max_error = settings.max_error or max(site.margin, LEAST_ERROR)
        self.guidance = Guidance(fleet, site, holding(starts), max_error)
        self._horizon: Callable[[], float] | None = None
        self._braking, self.is_aborting = 1.0, False

    def prepare(self, confirm: Callable[[str], bool], curves: Curves | None = None) -> None:
        """All that comes before arming. `confirm` is asked the last question."""
        fleet = self.fleet
        for (drone, robot), start in zip(fleet.robots.items(), self._starts, strict=True):
            place = robot.initial_position or ()
            preflight.check_start(f"{drone.name}'s initial_position is", place, start)
        if curves and fleet.relay:
            check_room(self._site, curves, curves.duration, _braking_for(curves))
        self.say("connecting")
        failures = preflight.connect(fleet)
        if aloft := [drone for drone in fleet.drones if drone.telemetry.is_flying()]:
            with signals_noted(self.interrupt):
                outcome = self._land_found(aloft)
            failures += [f"{', '.join(drone.name for drone in aloft)} was already flying", outcome]
        if failures:
            raise FlightAbortedError("; ".join(failures))
        self.say("resetting the estimators")
        preflight.prepare(fleet, self._site, self._settings, self.say)
        preflight.check_on_ground(fleet, self._starts)
        if curves and not fleet.relay:
            self._upload(curves)
        else:
            self.feed = Feed(fleet, self._site)
        kind = "emulated" if self._settings.backend == "loopback" else "real"
        question = f"Arm the {kind} {', '.join(drone.name for drone in fleet.drones)} and fly?"
        if unknown := [
            each.name for each in fleet.drones if preflight.heading_of(fleet, each) is None
        ]:
            question = f"{', '.join(unknown)} must be facing +x. {question}"
        if not confirm(question):
            raise FlightAbortedError("not armed: the answer was no")

    def interrupt(self) -> bool:
        self.fleet.alarm = INTERRUPTED
        return True

    def fly(self, cruise: Callable[[], None]) -> None:
        """Take off, let `cruise` fly the course with `follow` and `tick`, and land."""
        preflight.check_on_ground(self.fleet, self._starts)  # the question may have waited long
        with threads_kept_prompt():
            try:
                self._take_off()
                cruise()
            except BaseException as cause:
                self.is_aborting = True
                landing = self._landing()
                self._come_to_rest(landing)
                outcome = landing.land()
                if isinstance(cause, FlightAbortedError):
                    is_repeated = outcome.startswith(str(cause))  # as a crash is
                    words = outcome if is_repeated else f"{cause}; {outcome}"
                    raise FlightAbortedError(words) from None
                raise
            outcome = self._landing().land()
        if self.fleet.alarm == INTERRUPTED:
            raise FlightAbortedError(f"{INTERRUPTED}; {outcome}")
        if outcome != LANDED:
            raise FlightAbortedError(outcome)
        self.say(outcome)

    def fly_uploaded(self, curves: Curves) -> None:
        """The curves that `prepare` was given. Drones that can locate themselves fly them alone.

        Under motion capture they are fed. There a drone with no link has no positions either, and
        would fly away on a curve that ended in a hover.
        """

        def cruise() -> None:
            if not self.feed:
                for drone in self.fleet.drones:
                    drone.send(drone.cf.high_level_commander.start_trajectory, TRAJECTORY)
            clock, end = Clock(self.earliest()), curves.duration + 0.2
            self.follow(curves, clock, braking, lambda: end - float(clock(time.monotonic())))
            self.say(f"flying for {curves.duration:.0f} s")
            while clock(time.monotonic()) < end:
                self.tick()

        braking = _braking_for(curves)
        with signals_noted(self.interrupt):
            self.fly(cruise)

    def earliest(self) -> float:
        """The time from which the team can fly something new."""
        return self.feed.earliest() if self.feed else time.monotonic()

    def follow(
        self, course: Reference, clock: Clock, braking: float, horizon: Callable[[], float]
    ) -> None:
        """Put the team on this course, and wait for its clock. An abort stops it in `braking` s.

        `horizon` gives the seconds for which a stop could still be put off.
        """
        self._braking, self._horizon = braking, horizon
        self.guidance.reference = lambda times: course(clock(times))
        while time.monotonic() < clock.began:
            self.tick()
        self._on_course()

    def tick(self, legs: Floats | None = None) -> None:
        self.guidance.tick()
        self.fleet.check(self.fleet.drones)
        if self.feed:
            horizon = self._horizon() if self._horizon else 0.0
            self.feed.tick(self.guidance.reference, self._braking, horizon)
        self.guidance.watch(self.fleet.drones, legs)

    def _upload(self, curves: Curves) -> None:
        self.say("uploading")
        for drone, pieces in zip(self.fleet.drones, curves.coefficients, strict=True):
            drone.upload(curves.piece_seconds, pieces)
            self.fleet.wait(
                lambda drone: drone.uploaded, "did not finish its upload", among=[drone]
            )
            drone.send(drone.cf.high_level_commander.define_trajectory, TRAJECTORY, 0, len(pieces))

    def _take_off(self) -> None:
        fleet, starts = self.fleet, self._starts
        for drone in fleet.drones:
            # Any earlier setpoint, even that of closing a link, has locked the planner out.
            drone.send(drone.cf.commander.send_notify_setpoint_stop)
            drone.send(drone.cf.supervisor.send_arming_request, True)
        fleet.wait(lambda drone: drone.telemetry.can_fly(), "would not arm", min(fleet.timeout, 5))

        self.say("taking off")
        ground = self._measured()
        low = np.column_stack([ground[:, :2], starts[:, 2].clip(max=HOP), ground[:, 3]])
        fleet.grounded = set()
        self._go(ground, low, 1.0, lifts=True)
        self._watch_leg(ground, low, _SETTLING - 0.1)
        self._weigh(ground, low)
        # A wrong heading shows only once the drone has to move, and a fall from here is harmless.
        nudged = np.column_stack([starts[:, 0] + NUDGE, starts[:, 1], low[:, 2:]])
        self._go(low, nudged, HOP_SECONDS)
        self._go(nudged, starts, max(climb_seconds(starts[:, 2].max() - HOP), 1.5))

    def _weigh(self, ground: Floats, hover: Floats) -> None:
        """The controller is a spring, so a drone's sag gives its mass. Tell it that."""
        drones, sags = self.fleet.drones, []
        for _ in range(3):
            self._watch_leg(ground, hover, 0.0)
            sags.append(hover[:, 2] - self._measured()[:, 2])
        masses = {}
        for drone, sag in zip(drones, np.mean(sags, axis=0).tolist(), strict=True):
            own = drone.parameters()
            extra = own["ctrlMel.kp_z"] * sag / GRAVITY
            masses[drone] = mass = round(own["ctrlMel.mass"] + extra, 4)
            if extra > MOST_EXTRA_MASS:
                raise FlightAbortedError(
                    f"{drone.name} hovers {100 * sag:.0f} cm low: check its propellers, or if it "
                    f"weighs {1000 * mass:.0f} g, give it a ctrlMel.mass of {mass:.3f} in the "
                    "team file's firmware_params"
                )
        for drone, mass in masses.items():
            drone.set_parameters({"ctrlMel.mass": mass})
        self._watch_leg(ground, hover, _SETTLING)
        self.fleet.wait(
            lambda drone: drone.has_parameters({"ctrlMel.mass": masses[drone]}),
            "did not take its mass",
            0,
        )
        self.say("weighed " + ", ".join(f"{1000 * mass:.1f} g" for mass in masses.values()))

    def _go(self, here: Floats, there: Floats, seconds: float, lifts: bool = False) -> None:
        began, move = self.earliest(), there - here
        move[:, 3] = (move[:, 3] + math.pi) % math.tau - math.pi
        self.guidance.reference = lambda times: (
            here + smooth_step((times - began) / seconds)[:, None, None] * move
        )
        if not self.feed:
            for drone, place in zip(self.fleet.drones, there.tolist(), strict=True):
                planner = drone.cf.high_level_commander
                if lifts:
                    drone.send(planner.takeoff, place[2], seconds, yaw=None)
                else:
                    drone.send(planner.go_to, *place, seconds)
        self._watch_leg(here, there, began + seconds - time.monotonic())

    def _watch_leg(self, here: Floats, there: Floats, seconds: float) -> None:
        """The firmware may choose the timing, so a drone may be anywhere along its leg."""
        until = time.monotonic() + seconds + 0.1
        try:
            while time.monotonic() < until:
                self.tick(np.array([here, there]))
        except FlightAbortedError as cause:
            self.guidance.reference = holding(self._measured())
            raise FlightAbortedError(f"{cause}{_HINT * ('tracking' in str(cause))}") from None
        self.guidance.reference = holding(there)

    def _measured(self) -> Floats:
        found = np.array(
            [[*each.telemetry.position, each.telemetry.yaw] for each in self.fleet.drones]
        )
        return np.where(np.isfinite(found), found, self._starts)

    def _landing(self, aloft: list[Drone] | None = None) -> Landing:
        fleet, held = self.fleet, self.feed.held() if self.feed else {}
        if self.feed:  # one that has started nothing has not left the floor
            fleet.grounded |= set(fleet.drones) - held.keys()
        aloft = [drone for drone in aloft or fleet.drones if drone not in fleet.grounded]
        landing = Landing(fleet, self.guidance, self._site, aloft, self._braking)
        if self.feed:
            landing.take_over(held)
        return landing

    def _come_to_rest(self, landing: Landing) -> None:
        fleet, guidance, horizon = self.fleet, self.guidance, self._horizon
        if horizon is None:
            return
        # One that is out of reach flies its curve on, so the others are safest on theirs.
        with suppress(FlightAbortedError):
            while not self.feed and not fleet.alarm and horizon() > 0:
                reachable = [each for each in fleet.drones if each.is_in_reach()]
                if reachable == fleet.drones:
                    break
                landing.tick()
                on_course = set(reachable) - guidance.streamed - fleet.grounded
                guidance.watch(filter(fleet.is_localized, on_course))
        landing.stop(horizon())

    def _land_found(self, aloft: list[Drone]) -> str:
        """Land those that were found in the air, once positions reach them."""
        fleet, guidance = self.fleet, self.guidance
        with suppress(FlightAbortedError):
            fleet.wait(fleet.is_localized, "", min(fleet.timeout, 3), aloft)
        located = set(filter(fleet.is_localized, aloft))
        # One that has only just landed still says that it is flying.
        fleet.grounded |= {each for each in located if each.telemetry.position[2] < ON_GROUND}
        guidance.reference, guidance.streamed = holding(self._measured()), located - fleet.grounded
        landing = self._landing(aloft)
        landing.pause(1.0)
        return landing.land()


def _braking_for(curves: Curves) -> float:
    speeds = np.linalg.norm(curves(np.linspace(0, curves.duration, 999), 1)[..., :3], axis=-1)
    return braking_seconds(float(speeds.max()))


def braking_seconds(speed: float) -> float:
    """From so many m/s, at under 2 m/s²."""
    return max(speed, 1.0)
