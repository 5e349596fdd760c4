"""Algorithm 3, Validate Candidate, in continuous time."""

from typing import NamedTuple

from magk_env.geometry.contact import CONSTANT, NEVER, Easing, eased, obstacle_contact, sweep_of
from magk_env.geometry.motion import Pose, locate
from magk_env.geometry.spacing import aircraft_contact, brought_closer, widened
from magk_env.geometry.track import Track, alone, motion_at
from magk_env.geometry.traffic import Berth, traffic_contact
from magk_env.jit import Records, inline, kernel
from magk_env.mission import Mission, agent_name
from magk_env.sim.world import World
from magk_env.tracking.tube import Tube, margin_of
from magk_safety.core.backup import Backup, lags_conflict
from magk_safety.core.broad_phase import in_doubt
from magk_safety.core.commitments import (
    LEADER,
    Board,
    committed,
    has_broad_phase,
    is_other,
    sample_row,
)

VALID, OBSTACLE, AIRCRAFT, TRAFFIC, LAG, NO_JOIN = range(6)  # what the checks of a candidate find
NOT_FINITE, AGREED, NO_STATE, OUTLIER, TOO_SUDDEN = range(6, 11)
REASONS = {
    NO_JOIN: "no join",
    NOT_FINITE: "action not finite",
    AGREED: "plan agreed earlier",
    NO_STATE: "state not finite",
    OUTLIER: "state not believed",
    TOO_SUDDEN: "acceleration limit",
}


class Verdict(NamedTuple):
    cause: int
    culprit: int  # the index of a solid or a track, or the owner of a commitment


class Airspace(NamedTuple):
    """Everything that one follower's candidate is checked against."""

    world: World
    backup: Backup
    board: Board
    follower: int
    since: float  # when its tube begins to grow: now if it leaves from a measured state, else -inf


def explain(mission: Mission, verdict: Verdict) -> str:
    """A few words for what made a candidate invalid."""
    if verdict.cause == OBSTACLE:
        return mission.scenario.solid_name(verdict.culprit)
    if verdict.cause == TRAFFIC:
        return mission.scenario.track_name(verdict.culprit)
    if verdict.cause in (AIRCRAFT, LAG):
        return "the leader" if verdict.culprit == LEADER else agent_name(verdict.culprit)
    return REASONS[verdict.cause]


@inline
def more_telling(earlier: Verdict, later: Verdict) -> Verdict:
    """Of two failures, the first contact; failing that, the first lag that was taken."""
    return later if earlier.cause >= LAG and later.cause < earlier.cause else earlier


@kernel
def first_conflict(
    airspace: Airspace, segments: Records, start: float, end: float
) -> tuple[float, Verdict]:
    """Until when a nominal is safe, and what it meets then."""
    world, board = airspace.world, airspace.board
    time, solid = solid_met(airspace, segments, start, end, True)
    verdict = Verdict(OBSTACLE if time < NEVER else VALID, solid)
    sample_row(world, board, -1, alone(segments), start, end)
    for row in range(len(board.terms)):
        met = _meeting(airspace, alone(segments), row, start, min(time, end))
        if met < time:
            time, verdict = met, Verdict(AIRCRAFT, board.terms[row].owner)
    met, track = first_traffic(airspace, alone(segments), start, min(time, end))
    if met < time:
        time, verdict = met, Verdict(TRAFFIC, track)
    return time, verdict


@inline
def validate_lag(airspace: Airspace, lag: float) -> Verdict:
    """Lemma 1: once both are on the leader's path, their lags alone keep a pair apart."""
    terms = airspace.board.terms
    for row in range(len(terms)):
        if is_other(airspace.board, row, airspace.follower) and lags_conflict(
            airspace.backup, lag, terms[row].lag
        ):
            return Verdict(LAG, terms[row].owner)
    return Verdict(VALID, -1)


@kernel
def validate_candidate(airspace: Airspace, candidate: Track, start: float) -> Verdict:
    """Check a candidate from `start` until it and each other aircraft are on the leader's path.

    `first_conflict` covers the time before, and `validate_lag` the time after. Traffic does not
    keep to the path, so it is checked until its last track ends.
    """
    world, board = airspace.world, airspace.board
    own, merge = candidate.own, candidate.merge
    first = locate(own, start)
    third = max((len(own) - first) // 3, 1)  # a piece at a time, most solids are far away
    for index in range(first, len(own), third):
        piece = own[index : index + third]
        hit, solid = solid_met(airspace, piece, piece[0].start, piece[-1].end, False)
        if hit < NEVER:
            return Verdict(OBSTACLE, solid)
    met, track = first_traffic(airspace, candidate, start, NEVER)
    if met < NEVER:
        return Verdict(TRAFFIC, track)
    sample_row(world, board, -1, candidate, start, NEVER)
    for row in range(len(board.terms)):
        if _meeting(airspace, candidate, row, start, max(merge, board.terms[row].merge)) < NEVER:
            return Verdict(AIRCRAFT, board.terms[row].owner)
    return Verdict(VALID, -1)


@inline
def first_traffic(airspace: Airspace, track: Track, start: float, end: float) -> tuple[float, int]:
    """When a follower on `track` first comes too close to traffic, and to which of its tracks."""
    (vehicle, traffic), tube = (
        (airspace.world.vehicle, airspace.world.traffic),
        airspace.backup.holding.spread,
    )
    if len(traffic) == 0:
        return NEVER, -1
    berth, merge = Berth(1.0, tube.wide, tube.tall), min(max(track.merge, start), end)
    easing, fixes = Easing(tube.growth, airspace.since, tube.rate), airspace.world.fixes
    met, culprit = traffic_contact(vehicle, traffic, berth, track, start, merge, easing, fixes)
    if met == NEVER and merge < end:  # on the leader's path, with a margin that is fully grown
        return traffic_contact(vehicle, traffic, berth, track, merge, end, CONSTANT, fixes)
    return met, culprit


@inline
def compatible(world: World, backup: Backup, board: Board, row: int, other: int) -> bool:
    """Whether two commitments, with full margins, keep apart for ever once both have begun."""
    one, two = committed(world, board, row), committed(world, board, other)
    if lags_conflict(backup, one.lag, two.lag):
        return False
    start, end = max(one.own[0].start, two.own[0].start), max(one.merge, two.merge)
    reach = backup.spacing.radius + backup.spacing.wide
    start, end = in_doubt(world, board.samples[row], board.samples[other], reach, start, end)
    return aircraft_contact(world.vehicle, backup.spacing, one, two, start, end) == NEVER


@kernel
def is_beside(
    world: World, backup: Backup, board: Board, row: int, pose: Pose, time: float
) -> bool:
    """Whether a place is too near a row's commitment at one instant, with full margins."""
    spacing, other = backup.spacing, motion_at(committed(world, board, row), time).pose
    x, y, z = pose.x - other.x, pose.y - other.y, pose.z - other.z
    x, y, z = brought_closer(x, y, z, spacing.wide, spacing.tall)
    return bool(x * x + y * y + (z * spacing.stretch) ** 2 < spacing.radius**2)


@inline
def solid_met(
    airspace: Airspace, segments: Records, start: float, end: float, soonest: bool
) -> tuple[float, int]:
    world, tube = airspace.world, airspace.backup.holding.tube
    easing = Easing(tube.growth, airspace.since, tube.rate)
    sweep = sweep_of(world.vehicle, segments, start, end, margin_of(tube), easing)
    return obstacle_contact(world.scenery, sweep, soonest)


@inline
def _ungrown(tube: Tube, since: float, time: float) -> float:
    """The metres by which a tube is still narrower than its full width at `time`."""
    return eased(Easing(tube.growth, since, tube.rate), time)[0]


@inline
def _meeting(airspace: Airspace, candidate: Track, row: int, start: float, end: float) -> float:
    """When the candidate first comes too close to another's commitment; else NEVER."""
    world, backup, board, follower, since = airspace
    if not is_other(board, row, follower):
        return NEVER
    if has_broad_phase(board):
        reach = backup.spacing.radius + backup.spacing.wide
        start, end = in_doubt(world, board.samples[-1], board.samples[row], reach, start, end)
    if start > end:
        return NEVER
    tube, spacing, terms = backup.holding.tube, backup.spacing, board.terms[row]
    if terms.owner == LEADER:  # it is scripted, so its tube never grows
        spacing = widened(spacing, -tube.growth, 0.0)
    less = _ungrown(tube, since, start) + _ungrown(tube, terms.since, start)
    easing = Easing(less, start, tube.rate)
    other = committed(world, board, row)
    return aircraft_contact(world.vehicle, spacing, candidate, other, start, end, easing)
