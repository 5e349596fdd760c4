"""Gatekeeper for aircraft whose autopilots follow a trajectory."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.filters.announcements import Answer, newest, with_track
from magk_env.geometry.contact import NEVER
from magk_env.geometry.motion import SEGMENT
from magk_env.jit import Floats, call
from magk_env.leader.routing import leader_berth
from magk_env.mission import Mission, Snapshot, agent_name, as_numbers, check_mission
from magk_env.sim.world import move_team
from magk_env.tracking.bounds import check_sensor
from magk_env.tracking.reference import Reference
from magk_safety.filters.commitment import Commitment
from magk_safety.filters.lookahead import LookaheadLike
from magk_safety.filters.single import SafetyFilter
from magk_safety.filters.step import Fallback


class ReferenceFilter:
    """Turns a policy's actions into a reference trajectory that is safe to follow.

    Gatekeeper flies an exact virtual aircraft for each follower, and its flight is the reference.
    While each real aircraft stays within the scenario's `tracking` bounds of its reference, none
    meets an obstacle, a wall or another aircraft. Call `step` ahead of the aircraft, so that their
    autopilots have a preview.

    Args:
        mission: Its scenario must have the key `tracking`.
        lookahead, horizon, fallback: As for `SafetyFilter`.
        start: The first states (followers, 4); by default the slots. The reference leaves them at
            the leader's speed.

    Raises:
        NoGuaranteeError: The leader's path is no safe backup, or a follower cannot reach it.
    """

    def __init__(
        self,
        mission: Mission,
        lookahead: LookaheadLike = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
        start: ArrayLike | None = None,
    ) -> None:
        check_mission(mission)
        if mission.scenario.tracking is None:
            raise InputError(
                "a reference needs a scenario with the key 'tracking': the metres across, vertical "
                "and along by which an aircraft may miss it, and its greatest acceleration"
            )
        if any(change.type != "offsets" for change in mission.scenario.changes):
            raise InputError("with a reference, followers cannot join or leave")
        self._mission, self._states = mission, mission.start(start)
        self._gate = SafetyFilter(mission, lookahead, horizon, fallback, self._states)
        self._reference = Reference(mission.world.path, mission.dt, self._states)

    @property
    def mission(self) -> Mission:
        """The one being flown, with any traffic that was announced."""
        return self._mission

    @property
    def time(self) -> float:
        """Seconds of reference that are fixed."""
        return self._reference.time

    def snapshot(self) -> Snapshot:
        """What a policy acts on: the team at the end of the reference."""
        return self._mission.snapshot(self._reference.steps, self._states, None, self._gate.reports)

    def step(self, actions: ArrayLike | None = None) -> Floats:
        """Fix one more step of the reference, and return the actions (followers, 3) that it flies.

        With no `actions`, as when the policy is late, the followers fly their commitments.
        """
        mission = self._mission
        actions = np.full((mission.followers, 3), np.nan) if actions is None else actions
        applied = self._gate.filter(self._states, actions)
        flown, step = np.zeros(mission.followers, SEGMENT), self._reference.steps
        call(move_team, None, mission.world, step, self._states, applied.astype(float), flown)
        self._reference.extend(flown)
        return applied

    def reference(self, times: ArrayLike, leader: bool = False) -> Floats:
        """(times, followers, 7): x, y, z, heading, turn rate, climb and speed, in SI units.

        `times` are seconds from 0 to `time`. With `leader`, its row comes after the followers'.
        Headings turn from x towards y. At `time` itself, the controls are those of the last step.
        """
        return self._reference.sample(self._fixed(times))[
            :, : self._mission.followers + bool(leader)
        ]

    def errors(self, time: float, places: ArrayLike) -> Floats:
        """For each aircraft, its metres from the reference across, vertically and along the path.

        `places` has a row that begins with x, y and z for each follower, and may end with the
        leader's.
        """
        places, followers = as_numbers(places, "places"), self._mission.followers
        if places.ndim != 2 or len(places) - followers not in (0, 1) or places.shape[1] < 3:
            raise InputError(
                f"places must have shape ({followers}, 3), or one more row for the leader, "
                f"not {places.shape}"
            )
        if len(times := self._fixed(time)) != 1:
            raise InputError(f"places are measured at one time, not {len(times)}")
        return self._reference.errors(times.repeat(len(places)), places[:, :3])

    def lapsed(self, time: float, places: ArrayLike, sensor: float = 0.0) -> list[bool]:
        """For each aircraft, whether it may be outside the declared bounds, or is not finite.

        `sensor` is the most metres by which a place is off. It is added to each of the `errors`.
        A report outside a track's bounds is a lapse too.
        """
        check_sensor(sensor)
        bounds = self._mission.scenario.tracking_bounds()
        held = zip_longest(bounds.hold(self.errors(time, places) + sensor), self._gate.lapsed())
        is_shaken = time <= self._gate.shaken_until  # the reference may rest on a false report
        return [bool(is_shaken or exposed or not within) for within, exposed in held]

    def report(self, track: int, time: float, place: ArrayLike, error: float = 0.0) -> None:
        """As for `SafetyFilter`. The reference is ahead, so a report is older by its preview."""
        self._gate.report(track, time, place, error)

    def announce(self, track: Mapping[str, Any]) -> Answer:
        """As for `SafetyFilter`. The fixed reference cannot give way, so it must be clear too.

        The whole track counts, so begin it no earlier than the real aircraft's present time.
        """
        mission = with_track(self._mission, track, 0.0)
        berth, names = (
            leader_berth(mission.scenario),
            [*map(agent_name, range(mission.followers)), "the leader"],
        )
        time, aircraft = self._reference.first_meeting(
            mission.world.vehicle, newest(mission).traffic, berth
        )
        if time < NEVER:
            return Answer(names[aircraft], time)
        if answer := self._gate.take_traffic(mission):
            self._mission = mission
        return answer

    def reasons(self) -> list[str | None]:
        """For each follower, why its last action was changed, or None if it was not."""
        return self._gate.reasons()

    def commitments(self) -> list[Commitment | None]:
        """For each follower, how its reference goes on if no later action is valid."""
        return self._gate.commitments()

    def _fixed(self, times: ArrayLike) -> Floats:
        times, rounding = as_numbers(times, "times").ravel(), 1e-6 * self._mission.dt
        if len(stray := times[~((-rounding <= times) & (times <= self.time + rounding))]):
            advice = ": call step until it is" if self.time < stray[0] < np.inf else ""
            raise InputError(
                f"the reference is fixed from 0 to {self.time:g} s, not at {stray[0]:g} s{advice}"
            )
        return times.clip(0, self.time)
