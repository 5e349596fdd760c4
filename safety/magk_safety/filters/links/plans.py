"""The plans that messages name. Each is stored once for the whole team, and never changes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from magk_env.geometry.contact import NEVER
from magk_env.geometry.motion import read_pose
from magk_env.geometry.track import motion_at
from magk_env.jit import Floats, Integers, Records, call, kernel
from magk_env.sim.world import World, leader_speed
from magk_safety.core.algorithm import Switches, construct_candidate, move_nearer
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import NOBODY, Board, commit, committed, empty_board, sample_row
from magk_safety.core.start import commit_newcomer
from magk_safety.core.validation import VALID, Airspace, compatible
from magk_safety.filters.base import ADMISSION
from magk_safety.filters.links.protocol import NO_PLAN


class Draft(NamedTuple):
    """What a follower plans from."""

    follower: int
    departure: int  # a step
    state: Floats  # at that step
    heard: Integers  # (followers, 2): the current plan and the proposal that it last heard of
    reported: Integers  # rows of an owner and a plan, which a voter has said is in its way


class Plans:
    """A plan's number is its row on one board, whose first rows are the followers' own for drafts.

    Attributes:
        actions: By number, the nominal from the plan's departure on, and then NaN.
    """

    def __init__(self, world: World, backup: Backup, team: Board, steps: int) -> None:
        self._world, self._backup, self._followers = world, backup, len(team.terms) - 1
        self.board = empty_board(self._followers, team.segments.shape[1])
        self.actions = np.empty((self._followers, steps + 1, 3))
        self._scratch, self._free = np.zeros_like(team.segments[0]), list[int]()

    def make_room(self, count: int, in_use: Iterable[Integers]) -> None:
        """For so many new plans. `in_use` is read only if the numbers of old ones are needed."""
        if len(self._free) >= count:
            return
        rows = len(self.actions)
        used = np.zeros(rows + 1, bool)  # NO_PLAN marks the last
        for numbers in (np.arange(self._followers), *in_use):
            used[numbers] = True
        self._free = np.flatnonzero(~used[:-1]).tolist()
        if len(self._free) < count + self._followers:
            more = count + self._followers
            wider = empty_board(rows + more, self.board.segments.shape[1])
            for old, new in zip(self.board, wider, strict=True):
                new[:rows] = old[:rows]
            self.board, self.actions = (
                wider,
                np.resize(self.actions, (rows + more, *self.actions.shape[1:])),
            )
            self._free += range(rows, rows + more)

    def add(self, board: Board, follower: int, nominal: Floats) -> int:
        """A follower's row of a board, as a new plan that begins with these actions."""
        number = self._free.pop()
        call(_store, None, self._world, board, follower, self.board, number)
        self.actions[number, : len(nominal)], self.actions[number, len(nominal) :] = nominal, np.nan
        return number

    def post(self, number: int, board: Board, follower: int) -> None:
        """Make a plan the follower's commitment on another board."""
        call(_copy, None, self._world, self.board, number, board, follower)

    def draft(self, draft: Draft, nominal: Floats, fewest: int) -> int:
        """Algorithm 2 against the plans heard of. NO_PLAN if none flies the `fewest` actions."""
        airspace = self._airspace(draft)
        steps = call(_construct, None, airspace, draft, nominal, fewest, self._scratch)
        return self.add(self.board, draft.follower, nominal[:steps]) if steps else NO_PLAN

    def draft_nearest(self, draft: Draft, wanted: Floats, trial: Floats) -> int:
        """A plan that holds the action in `trial` for its steps, moved towards `wanted`."""
        found = call(_nearest, None, self._airspace(draft), draft, wanted, trial, self._scratch)
        return self.add(self.board, draft.follower, trial) if found else NO_PLAN

    def draft_first(self, draft: Draft) -> int:
        """For a follower that is yet to join."""
        airspace = self._airspace(draft)
        call(_show, None, airspace, draft)
        found = commit_newcomer(airspace, draft.departure, draft.state, ADMISSION).verdict
        return (
            self.add(self.board, draft.follower, np.empty((0, 3)))
            if found.cause == VALID
            else NO_PLAN
        )

    def find_conflict(self, number: int, others: list[int]) -> int:
        return call(
            _find_conflict, None, self._world, self._backup, self.board, number, np.array(others)
        )

    def _airspace(self, draft: Draft) -> Airspace:
        return Airspace(self._world, self._backup, self.board, draft.follower, -math.inf)


@kernel
def _copy(world: World, source: Board, row: int, target: Board, to: int) -> None:
    commit(target, to, to, committed(world, source, row), source.terms[row].switch)


@kernel
def _store(world: World, source: Board, row: int, plans: Board, number: int) -> None:
    _copy(world, source, row, plans, number)
    track = committed(world, plans, number)
    sample_row(world, plans, number, track, track.own[0].start, NEVER)


@kernel
def _show(airspace: Airspace, draft: Draft) -> None:
    """Leave on the board only the leader, the plans heard of, and the follower's own last one."""
    world, board, (follower, departure, _, heard, reported) = airspace.world, airspace.board, draft
    for terms in board.terms[:-1]:
        terms.owner = NOBODY
    for owner, numbers in enumerate(heard):
        for number in numbers:
            if number != NO_PLAN:
                board.terms[number].owner = owner
    for row in reported:
        board.terms[row[1]].owner = row[0]
    if heard[follower, 0] != NO_PLAN:
        _copy(world, board, heard[follower, 0], board, follower)
        before = motion_at(committed(world, board, follower), (departure - 0.5) * world.dt)
        board.terms[follower].speed = before.speed if departure else leader_speed(world)


@kernel
def _construct(
    airspace: Airspace, draft: Draft, nominal: Floats, fewest: int, scratch: Records
) -> int:
    """Returns the steps of the nominal that the draft flies."""
    _show(airspace, draft)
    pose, step = read_pose(draft.state), draft.departure
    if (
        construct_candidate(
            airspace, step, pose, nominal, Switches(fewest, len(nominal), len(nominal) + 1), scratch
        ).cause
        != VALID
    ):
        return 0
    return int(round(airspace.board.terms[draft.follower].switch / airspace.world.dt) - step)


@kernel
def _nearest(
    airspace: Airspace, draft: Draft, wanted: Floats, trial: Floats, scratch: Records
) -> bool:
    _show(airspace, draft)
    return move_nearer(airspace, draft.departure, read_pose(draft.state), wanted, trial, scratch)


@kernel
def _find_conflict(
    world: World, backup: Backup, board: Board, number: int, others: Integers
) -> int:
    for place, other in enumerate(others):
        if other != NO_PLAN and not compatible(world, backup, board, number, other):
            return place
    return -1
