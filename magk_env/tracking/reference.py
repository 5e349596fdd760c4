"""The trajectories that autopilots follow, and how far real aircraft are from them."""

import math

import numpy as np

from magk_env.geometry.contact import CONSTANT
from magk_env.geometry.motion import SEGMENT, advance, locate, to_body, trajectory, write_pose
from magk_env.geometry.track import alone
from magk_env.geometry.traffic import Berth, traffic_contact
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Records, inline, kernel

_PROJECTIONS = 8  # each finds the point abeam on one segment's arc; two or three are usually enough


class Reference:
    """A team's, with the leader last. It grows a step at a time, and what is fixed never changes.

    Args:
        path: The leader's segments.
        dt: Seconds a step.
        starts: The followers' first states, which they leave at the leader's speed.
    """

    def __init__(self, path: Records, dt: float, starts: Floats) -> None:
        self._path, self._dt, self.steps = path.copy(), dt, 0
        level = np.array([[0.0, 0.0, 0.0, path["speed"][0]]])
        self._segments = np.array([trajectory(state, level) for state in starts], SEGMENT)

    @property
    def time(self) -> float:
        """Seconds that are fixed."""
        return self.steps * self._dt

    def extend(self, flown: Records) -> None:
        """Fix one more step, given each follower's segment."""
        if self.steps == self._segments.shape[1]:
            self._segments = np.hstack([self._segments, self._segments])
        self._segments[:, self.steps] = flown
        self.steps += 1

    def sample(self, times: Floats) -> Floats:
        """(times, aircraft, 7): x, y, z, heading, turn rate, climb and speed."""
        tracks = self._tracks()
        rows = np.empty((len(tracks), len(times), 7))
        for segments, each in zip(tracks, rows, strict=True):
            _sample(segments, times, each)
        return rows.swapaxes(0, 1)

    def errors(self, times: Floats, places: Floats) -> Floats:
        """As `tracking_errors`, with one time and one place for each of the first aircraft."""
        ends = [*[self.time] * len(self._segments), math.inf]
        each = zip(self._tracks(), ends, times[:, None], places[:, None], strict=False)
        return np.concatenate([tracking_errors(*arguments) for arguments in each])

    def first_meeting(self, vehicle: Vehicle, traffic: Records, berth: Berth) -> tuple[float, int]:
        """When the fixed part first comes too near any traffic, and whose it is; else NEVER."""
        return min(
            (
                traffic_contact(vehicle, traffic, berth, alone(each), 0.0, self.time, CONSTANT)[0],
                index,
            )
            for index, each in enumerate(self._tracks())
        )

    def _tracks(self) -> list[Records]:
        count = max(self.steps, 1)
        return [*(row[:count] for row in self._segments), self._path]


def tracking_errors(segments: Records, end: float, times: Floats, places: Floats) -> Floats:
    """Rows of the metres across, vertically and along, from a reference that lasts until `end`.

    They are measured from the point of the path that is abeam of each place, found by going from
    where the reference is at that time. Past either end of the path, the way from that end counts
    both across and along.
    """
    errors = np.empty((len(times), 3))
    _write_errors(segments, end, np.array(times, float), np.array(places, float, order="C"), errors)
    return errors


@kernel
def _sample(segments: Records, times: Floats, rows: Floats) -> None:
    for index, time in enumerate(times):
        segment, row = segments[locate(segments, time)], rows[index]
        write_pose(row, advance(segment, time - segment.start))
        row[4], row[5], row[6] = segment.turn, segment.climb, segment.speed


@kernel
def _write_errors(
    segments: Records, end: float, times: Floats, places: Floats, errors: Floats
) -> None:
    for index, time in enumerate(times):
        place, error, abeam = places[index], errors[index], time
        for _ in range(_PROJECTIONS):
            segment = segments[locate(segments, abeam)]
            pose = advance(segment, abeam - segment.start)
            forward, left = to_body(pose, place[0] - pose.x, place[1] - pose.y)
            error[0], error[1] = math.hypot(forward, left), abs(place[2] - pose.z)
            error[2] = _length(segments, min(time, abeam), max(time, abeam)) + abs(forward)
            bend = segment.turn / segment.forward
            ahead = math.atan2(bend * forward, 1 - bend * left) / bend if bend else forward
            if not abs(ahead) > 1e-9 * error[0]:  # NaN too
                break
            abeam = min(max(abeam + ahead / segment.forward, segments[0].start), end)


@inline
def _length(segments: Records, start: float, end: float) -> float:
    """The metres flown between two times."""
    first, last, length = locate(segments, start), locate(segments, end), 0.0
    for index in range(first, last + 1):
        until = end if index == last else segments[index + 1].start
        length, start = length + segments[index].speed * (until - start), until
    return length
