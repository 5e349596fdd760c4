"""Tracking bounds that cover a log of an autopilot following a reference."""

import math

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.geometry.motion import (
    SEGMENT,
    Control,
    Pose,
    advance,
    distance,
    lay,
    read_pose,
    sample_pose,
)
from magk_env.geometry.vehicle import Vehicle, turn_limit
from magk_env.jit import Floats, Record, Records, kernel
from magk_env.mission import Mission, as_numbers, check_mission
from magk_env.tracking.reference import tracking_errors
from magk_safety.fitting.coverage import (
    check_allowances,
    lacking_for_reference,
    lacking_headings,
    require_complete,
)

_LOOSEST = 0.2  # of the way between two samples, by which one misses the next on average
_ROUNDING = 1e-9  # so that the greatest error is within the bound, however it is summed


def fit_tracking(
    mission: Mission,
    times: ArrayLike,
    reference: ArrayLike,
    flown: ArrayLike,
    *,
    sensor: float = 0.0,
    factor: float = 1.25,
    allow_incomplete: bool = False,
) -> dict[str, float]:
    """A table for the scenario key `tracking`, under which this log would not have lapsed.

    Args:
        mission: Gives the vehicle, the step length and, in its own `tracking`, the acceleration.
        times: (samples,) seconds, at least once a step. They may be rounded.
        reference: (samples, aircraft, 7), as `ReferenceFilter.reference` gives it.
        flown: (samples, aircraft, 3), the places that were measured. Further columns are ignored.
        sensor: The most metres by which a measured place is off. It is added to each bound,
            so give `lapsed` the same.
        factor: Multiplies each bound, since a log seldom holds the worst case.
        allow_incomplete: Accept a log that lacks a manoeuvre which the reference may ask for.
    """
    check_mission(mission)
    if mission.scenario.tracking is None:
        raise InputError(
            "give the mission's scenario the key 'tracking', with the acceleration that the log's "
            "reference kept to; its other three numbers are not used"
        )
    check_allowances(sensor, factor)
    times, reference, flown = _checked(times, reference, flown, mission.dt)

    aircraft = zip(reference.swapaxes(0, 1), flown.swapaxes(0, 1), strict=True)
    vehicle = mission.world.vehicle
    errors = [_greatest_errors(vehicle, times, rows.copy(), places) for rows, places in aircraft]
    across, vertical, along = (factor * np.max(errors, axis=0) + sensor).tolist()

    acceleration, dt = mission.scenario.tracking.acceleration, mission.dt
    middles = np.searchsorted(times, np.arange(times[0] + dt / 2, times[-1], dt), "right") - 1
    controls = reference[middles, :, 4:]
    lacking = lacking_for_reference(vehicle, acceleration, dt, controls)
    require_complete(lacking + lacking_headings(reference[..., 3]), allow_incomplete)
    return {"across": across, "vertical": vertical, "along": along, "acceleration": acceleration}


def _greatest_errors(vehicle: Vehicle, times: Floats, rows: Floats, places: Floats) -> Floats:
    """Of one aircraft: across, vertically and along."""
    segments, misses = np.zeros(len(times), SEGMENT), np.zeros(len(times) - 1)
    _lay_samples(segments, times, rows, misses)
    if np.mean(misses / (rows[:-1, 6] * np.diff(times))) > _LOOSEST:
        raise InputError(
            "the reference's rows do not lead from one to the next: give them as ReferenceFilter "
            "does, in metres and radians, with headings that turn from x towards y"
        )
    beyond = [_beyond(places, segments[0], -1), _beyond(places, segments[-1], 1)]
    _begin_earlier(vehicle, segments)
    errors = tracking_errors(segments, math.inf, times, places)
    flown = np.insert(np.cumsum(rows[:-1, 6] * np.diff(times)), 0, 0)
    outside = (errors[:, 2] - [flown, flown[-1] - flown]).clip(min=0) * beyond
    errors += _doubts(vehicle, outside.max(axis=0), errors[:, 0])
    # A control that changed between two samples leaves the path there in doubt by that miss.
    return np.asarray((errors.max(axis=0) + misses.max()) * (1 + _ROUNDING))


def _beyond(places: Floats, end: Record, way: int) -> Floats:
    """Whether each place is ahead of a segment's start or, with a `way` of -1, behind it."""
    return np.asarray(way * (places[:, :2] - [end["x"], end["y"]]) @ [end["cos"], end["sin"]] > 0)


def _begin_earlier(vehicle: Vehicle, segments: Records) -> None:
    """In a log that begins in flight, a late aircraft is at first beside a path that is not in it.

    So the first control is taken to have held before, for no more path than there must have been.
    """
    first = segments[0]
    metres = np.clip(first["start"] * vehicle.speed_min, 0, vehicle.turn_radius)
    time = first["start"] - metres / first["speed"]
    segments[["start", *Pose._fields]][0] = time, *sample_pose(segments, time)


def _doubts(vehicle: Vehicle, metres: Floats, across: Floats) -> Floats:
    """What other controls could add to each error, at so many metres beyond an end of the log."""
    level = math.cos(max(vehicle.climb_max, -vehicle.climb_min))
    turned = turn_limit(vehicle) / (vehicle.speed_min * level) * metres
    along = turned * (metres + 2 * across) + metres * (1 / level - 1)
    vertical = metres * (math.tan(vehicle.climb_max) - math.tan(vehicle.climb_min))
    return np.column_stack([turned * metres, vertical, along])


def _checked(
    times: ArrayLike, reference: ArrayLike, flown: ArrayLike, dt: float
) -> tuple[Floats, Floats, Floats]:
    times, reference = as_numbers(times, "times"), as_numbers(reference, "the reference")
    flown = as_numbers(flown, "the flown places")
    shape = times.shape + reference.shape[1:2]
    if not (
        reference.shape == (*shape, 7) and flown.ndim == 3 and flown[..., :3].shape == (*shape, 3)
    ):
        raise InputError(
            "a log is times (samples,), a reference (samples, aircraft, 7) and flown places "
            f"(samples, aircraft, 3), not {times.shape}, {reference.shape} and {flown.shape}"
        )
    log = times, reference, flown[..., :3]
    if not (reference.size and len(times) > 1 and all((abs(each) <= 1e12).all() for each in log)):
        raise InputError("a log must have an aircraft and two samples, and be finite")
    # Rounding may put any sample up to half a step late, but that does not add up.
    late = times - dt * np.arange(len(times))
    if not ((np.diff(times) > 0).all() and (late - np.minimum.accumulate(late) < dt / 2).all()):
        raise InputError(f"a log's times must increase, by at most the step of {dt:g} s")
    if not (reference[..., 6] * np.cos(reference[..., 5]) > 0).all():
        raise InputError("a reference ends with turn rate, climb in radians, and a positive speed")
    return log


@kernel
def _lay_samples(segments: Records, times: Floats, rows: Floats, misses: Floats) -> None:
    """Each sample's control holds until the next, which it then `misses` by so many metres."""
    for index, row in enumerate(rows):
        segment, pose = segments[index], read_pose(row)
        lay(segment, times[index], 0.0, pose, Control(row[4], row[5], row[6]))
        if index:
            before = segments[index - 1]
            misses[index - 1] = distance(advance(before, segment.start - before.start), pose)
