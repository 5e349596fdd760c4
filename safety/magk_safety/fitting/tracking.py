"""Tracking bounds that cover a log of an autopilot following a reference."""

import math

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.geometry.motion import SEGMENT, Control, advance, distance, lay, read_pose
from magk_env.jit import Floats, Records, kernel
from magk_env.mission import Mission, as_numbers, check_mission
from magk_env.tracking.reference import tracking_errors
from magk_safety.fitting.coverage import (
    check_allowances,
    lacking_for_reference,
    lacking_headings,
    warn_of,
)

_LOOSEST = 0.2  # of the way between two samples, by which one misses the next on average


def fit_tracking(
    mission: Mission,
    times: ArrayLike,
    reference: ArrayLike,
    flown: ArrayLike,
    *,
    sensor: float = 0.0,
    factor: float = 1.25,
) -> dict[str, float]:
    """A table for the scenario key `tracking`, under which this log would not have lapsed.

    It warns of each manoeuvre that the reference may ask for and the log lacks.

    Args:
        mission: Gives the vehicle, the step length and, in its own `tracking`, the acceleration.
        times: (samples,) seconds, at least once a step.
        reference: (samples, aircraft, 7), as `ReferenceFilter.reference` gives it.
        flown: (samples, aircraft, 3), the places that were measured. Further columns are ignored.
        sensor: The most metres by which a measured place is off. It is added to each bound,
            so give `lapsed` the same.
        factor: Multiplies each bound, since a log seldom holds the worst case.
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
    errors = [_greatest_errors(times, rows.copy(), places) for rows, places in aircraft]
    across, vertical, along = (factor * np.max(errors, axis=0) + sensor).tolist()

    acceleration, dt = mission.scenario.tracking.acceleration, mission.dt
    middles = np.searchsorted(times, np.arange(times[0] + dt / 2, times[-1], dt), "right") - 1
    controls = reference[middles, :, 4:]
    lacking = lacking_for_reference(mission.world.vehicle, acceleration, dt, controls)
    warn_of(lacking + lacking_headings(reference[..., 3]))
    return {"across": across, "vertical": vertical, "along": along, "acceleration": acceleration}


def _greatest_errors(times: Floats, rows: Floats, places: Floats) -> Floats:
    """Of one aircraft: across, vertically and along."""
    segments, misses = np.zeros(len(times), SEGMENT), np.zeros(len(times) - 1)
    _lay_samples(segments, times, rows, misses)
    if np.mean(misses / (rows[:-1, 6] * np.diff(times))) > _LOOSEST:
        raise InputError(
            "the reference's rows do not lead from one to the next: give them as ReferenceFilter "
            "does, in metres and radians, with headings that turn from x towards y"
        )
    # In a log that begins in flight, a late aircraft is at first beside a path that is not in it.
    has_begun = (places[:, :2] - rows[0, :2]) @ [segments["cos"][0], segments["sin"][0]] >= 0
    first = int(has_begun.argmax()) if times[0] > 0 else 0
    errors = tracking_errors(segments, math.inf, times[first:], places[first:])
    # A control that changed between two samples leaves the path there in doubt by that miss.
    return np.asarray(errors.max(axis=0) + misses.max())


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
    if not ((np.diff(times) > 0) & (np.diff(times) <= dt * (1 + 1e-6))).all():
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
