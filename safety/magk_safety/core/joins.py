"""Plan Join To Backup: ways from a pose onto the leader's path.

A join is an optional lead-in, which holds one control for whole steps, and then a planar Dubins
curve at a constant climb. Lead-ins reach lags, and pass obstacles, that the curves alone cannot.
All keep within the backup's limits, which in wind leave a reserve, and end at the leader's speed.
Distances in the tables are in turn radii, and durations in turn radii / top speed.
"""

import math
from typing import NamedTuple

from magk_env.geometry.angles import cos_sin
from magk_env.geometry.contact import NEVER
from magk_env.geometry.dubins2d import STRAIGHT_WORDS, Curve, looping_words, planar_curve
from magk_env.geometry.motion import Control, Pose, distance, lay, locate, pose_at
from magk_env.geometry.track import Track
from magk_env.geometry.vehicle import Vehicle, turn_limit
from magk_env.jit import Records, inline, kernel
from magk_env.sim.world import World
from magk_env.tracking.drift import LONGEST_JOIN
from magk_safety.core.commitments import LEADER
from magk_safety.core.holding import may_slow
from magk_safety.core.speeds import Ramp, ramp_between, ramp_length, speed_in
from magk_safety.core.validation import (
    NO_JOIN,
    OBSTACLE,
    VALID,
    Airspace,
    Verdict,
    first_conflict,
    more_telling,
    solid_met,
    validate_candidate,
    validate_lag,
)

# Places to merge, counted along the path from its nearest point.
TARGETS = (2.25, 1.25, 3.5, 5.0, 0.5, 7.0, 1.75, 9.0)
# (turn as a share of the limit, whether at the slowest speed, duration)
LEAD_INS = (
    (0.0, False, 0.0),
    (1.0, False, 0.4),
    (-1.0, False, 0.4),
    (0.0, True, 0.8),
    (1.0, False, 0.9),
    (-1.0, False, 0.9),
    (0.0, True, 2.0),
    (1.0, False, 1.5),
    (-1.0, False, 1.5),
    (0.0, False, 0.8),
    (0.0, False, 2.0),
)
# In wind a commitment has one speed, so it can lose ground only by turning.
TURNING_LEAD_INS = (
    *LEAD_INS[:3],
    (1.0, False, 0.8),
    (-1.0, False, 0.8),
    (1.0, False, 1.3),
    (-1.0, False, 1.3),
    (0.0, False, 0.8),
    (0.0, False, 2.0),
    (1.0, False, 1.9),
    (-1.0, False, 1.9),
)


class Breadth(NamedTuple):
    """How many of the tables' rows to try, and how far a curve may exceed the straight line."""

    lead_ins: int
    targets: int
    detour: float


DIRECT = Breadth(4, 5, 1.5)
LOOPING = Breadth(7, 6, 8.0)
EXHAUSTIVE = Breadth(len(LEAD_INS), len(TARGETS), 14.0)


class Stem(NamedTuple):
    """The start of a candidate: `segments[:used]`, which end in `pose` at `time`."""

    segments: Records
    used: int
    time: float
    pose: Pose
    checked: float  # the time until which they are known to be clear


@inline
def plan_join_to_backup(airspace: Airspace, stem: Stem, breadth: Breadth) -> tuple[Verdict, Track]:
    """The stem with its first valid join. Failing that, what most stood in the way."""
    terms, verdict = airspace.board.terms[airspace.follower], Verdict(NO_JOIN, -1)
    # What served a step ago usually still does, and perhaps without its lead-in.
    if terms.merge > stem.time + 1 / turn_limit(airspace.backup.holding.limits) / 2:
        target, detours = terms.merge - terms.lag, (-math.inf, breadth.detour)
        for lead_in in (0, terms.lead_in):
            longer = _lead_in(airspace, stem, lead_in, terms.climb)
            verdict, candidate = join_at(airspace, longer, target, detours, verdict)
            if verdict.cause == VALID:
                terms.lead_in = lead_in
                return verdict, candidate
            if lead_in == terms.lead_in:
                break
    return _search(airspace, stem, breadth, verdict)


@kernel
def _search(
    airspace: Airspace, stem: Stem, breadth: Breadth, verdict: Verdict
) -> tuple[Verdict, Track]:
    world, limits, time = airspace.world, airspace.backup.holding.limits, stem.time
    ahead, stem = _checked(airspace, stem)
    if ahead.cause != VALID:
        return ahead, _unjoined(world, stem)
    blocker = _blocker(airspace, stem)
    if blocker >= 0:
        return Verdict(OBSTACLE, blocker), _unjoined(world, stem)
    unit_time, terms = 1 / turn_limit(limits), airspace.board.terms[airspace.follower]
    latest = time - min(terms.lag, 0.0) + unit_time
    nearest = nearest_on_path(world, limits, stem.pose, time - terms.lag, latest)
    climb = world.path[locate(world.path, nearest)].climb
    direct = DIRECT.lead_ins + (not may_slow(airspace.backup.holding))  # to hold whole pairs
    # Direct joins come first even where loops are allowed, since a loop costs the most ground.
    for attempt in range(1 if breadth.detour == DIRECT.detour else 2):
        lead_ins, targets, detour = breadth if attempt else DIRECT
        for index in range(lead_ins if attempt else direct):
            ahead, longer = _checked(airspace, _lead_in(airspace, stem, index, climb))
            for place in range(targets if ahead.cause == VALID else 0):
                target = nearest + longer.time - time + TARGETS[place] * unit_time
                tried = attempt > 0 and index < direct and place < DIRECT.targets
                detours = DIRECT.detour if tried else -math.inf, detour
                verdict, candidate = join_at(airspace, longer, target, detours, verdict)
                if verdict.cause == VALID:
                    terms.lead_in, terms.climb = index, climb
                    return verdict, candidate
    return verdict, _unjoined(world, stem)


@inline
def _checked(airspace: Airspace, stem: Stem) -> tuple[Verdict, Stem]:
    """A stem that many joins will follow is checked once, and not with each of them."""
    segments, used, time, pose, since = stem
    if since == time:
        return Verdict(VALID, -1), stem
    unchecked = segments[locate(segments[:used], since) : used]
    return first_conflict(airspace, unchecked, since, time)[1], Stem(
        segments, used, time, pose, time
    )


@kernel
def _blocker(airspace: Airspace, stem: Stem) -> int:
    """A solid that the sharpest turns, left and right, up and down, all soon meet; else -1.

    Being convex, it then stands in every way between them too, so no join need be tried.
    """
    limits, blocker = airspace.backup.holding.limits, -1
    segments, used, time, pose, _ = stem
    seconds = math.pi / 2 / turn_limit(limits)
    for corner in range(4):
        turn = turn_limit(limits) * (1 - 2 * (corner & 1))
        climb = limits.climb_max if corner < 2 else limits.climb_min
        lay(segments[used], time, seconds, pose, Control(turn, climb, limits.speed_min))
        solid = solid_met(airspace, segments[used : used + 1], time, time + seconds, False)[1]
        if solid < 0 or (corner and solid != blocker):
            return -1
        blocker = solid
    return blocker


@inline
def _lead_in(airspace: Airspace, stem: Stem, index: int, climb: float) -> Stem:
    if index == 0:
        return stem
    holding = airspace.backup.holding
    limits, unit_time = holding.limits, 1 / turn_limit(holding.limits)
    turn, slow, duration = (LEAD_INS if may_slow(holding) else TURNING_LEAD_INS)[index]
    speed = limits.speed_min if slow else limits.speed_max
    steps = math.ceil(duration * unit_time / airspace.world.dt)
    return hold(airspace, stem, Control(turn / unit_time, climb, speed), steps)


@inline
def nearest_on_path(
    world: World, limits: Vehicle, pose: Pose, guess: float, latest: float
) -> float:
    """The path's own time, up to `latest`, at about its nearest place to `pose`."""
    speed, grain = limits.speed_max, 0.4 / turn_limit(limits)
    best = max(guess, 0.0)
    least, time = distance(pose, pose_at(world.path, best)), latest
    while time >= 0:
        apart = distance(pose, pose_at(world.path, time))
        if apart < least:
            best, least = time, apart
        time -= grain + (apart - least) / speed
    return best


@kernel
def hold(airspace: Airspace, stem: Stem, control: Control, steps: int) -> Stem:
    """The stem, and then some steps of `control`, which are not yet checked.

    Its speed is reached as soon as the limit on acceleration allows.
    """
    ramp, longer, step = _ramp_from(airspace, stem, control.speed), stem, 0
    while step < steps:
        held = 1 if step < ramp.steps else steps - step
        ramped = Control(control.turn, control.climb, speed_in(ramp, step))
        longer, step = _extended(longer, ramped, held * airspace.world.dt), step + held
    return longer


@inline
def _extended(stem: Stem, control: Control, seconds: float) -> Stem:
    segments, used, time, pose, checked = stem
    pose = lay(segments[used], time, seconds, pose, control)
    return Stem(segments, used + 1, time + seconds, pose, checked)


@inline
def _ramp_from(airspace: Airspace, stem: Stem, goal: float) -> Ramp:
    speed = airspace.board.terms[airspace.follower].speed
    if stem.used:
        speed = stem.segments[stem.used - 1].speed
    return ramp_between(speed, goal, airspace.backup.holding.speed_step)


@inline
def join_at(
    airspace: Airspace, stem: Stem, target: float, detours: tuple[float, float], earlier: Verdict
) -> tuple[Verdict, Track]:
    """Try the curves to the path's own time `target` whose detour lies between `detours`.

    `earlier` is the failure so far.
    """
    world, vehicle = airspace.world, airspace.backup.holding.limits
    goal = pose_at(world.path, target)
    rise = goal.z - stem.pose.z
    direct = distance(stem.pose, goal)
    shortest = max(direct + detours[0] * vehicle.turn_radius, 0.0)
    longest = direct + detours[1] * vehicle.turn_radius
    if abs(rise) > 1e-12 * vehicle.turn_radius:
        level, up = cos_sin(vehicle.climb_max if rise > 0 else vehicle.climb_min)
        shortest = max(shortest, abs(rise * level / up))
    terms = airspace.board.terms[airspace.follower]
    ramp = _ramp_from(airspace, stem, vehicle.speed_max)
    ramped = ramp_length(ramp, world.dt)
    shortest = max(shortest, ramped)  # it must reach the path at the leader's speed
    is_direct = detours[1] <= DIRECT.detour
    passed = looping_words(stem.pose, goal, vehicle.turn_radius) if is_direct else 0
    for attempt in range(STRAIGHT_WORDS if shortest < longest else 0):
        word = attempt ^ terms.word
        if passed >> word & 1:
            continue
        curve = planar_curve(word, stem.pose, goal, vehicle.turn_radius)
        length = math.sqrt(curve.length**2 + rise**2)
        if not (shortest < curve.length <= longest and length < LONGEST_JOIN * vehicle.turn_radius):
            continue
        merge = stem.time + ramp.steps * world.dt + (length - ramped) / vehicle.speed_max
        verdict = validate_lag(airspace, merge - target)
        if verdict.cause == VALID:
            used = _lay_curve(airspace, stem, curve, math.atan(rise / curve.length), ramp)
            candidate = Track(stem.segments[:used], merge, world.path, merge - target)
            verdict = validate_candidate(airspace, candidate, stem.checked)
            if verdict.cause == VALID:
                terms.word, terms.detour = word, (curve.length - direct) / vehicle.turn_radius
                return verdict, candidate
        note_hindrance(airspace, verdict)
        earlier = more_telling(earlier, verdict)
    return earlier, _unjoined(world, stem)


@inline
def note_hindrance(airspace: Airspace, verdict: Verdict) -> None:
    if verdict.culprit != LEADER:
        airspace.board.terms[airspace.follower].hindrances |= 1 << verdict.cause


@inline
def _unjoined(world: World, stem: Stem) -> Track:
    return Track(stem.segments, NEVER, world.path, 0.0)


@kernel
def _lay_curve(airspace: Airspace, stem: Stem, curve: Curve, climb: float, ramp: Ramp) -> int:
    """Lay a curve after the stem, cut at each step of the ramp. Returns the segments now used."""
    radius, dt = airspace.backup.holding.limits.turn_radius, airspace.world.dt
    step, rest, flat = 0, dt, cos_sin(climb)[0]  # `rest` is the seconds that are left of that step
    for piece in range(3):
        metres = curve.pieces[piece]
        while True:
            speed = speed_in(ramp, step)
            control = Control(curve.turns[piece] * speed * flat / radius, climb, speed)
            seconds = metres / (speed * flat)
            if step == ramp.steps or seconds < rest:
                stem, rest = _extended(stem, control, seconds), rest - seconds
                break
            stem, metres = _extended(stem, control, rest), max(metres - rest * speed * flat, 0.0)
            step, rest = step + 1, dt
    return stem.used
