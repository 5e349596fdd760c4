"""Gatekeeper, compiled for the teams of a batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from magk_env.envs.batch_filter import Airborne
from magk_env.envs.threads import claim, share
from magk_env.errors import InputError
from magk_env.geometry.motion import SEGMENT
from magk_env.jit import Floats, Integers, Records, call, kernel
from magk_env.mission import Mission
from magk_env.sim.packed_worlds import PackedWorlds, seen_with, world_at
from magk_safety.core.backup import backup_set
from magk_safety.core.broad_phase import SAMPLES
from magk_safety.core.commitments import TERMS, Board, check_size
from magk_safety.core.start import opening_board
from magk_safety.core.team import FilterState, new_team
from magk_safety.core.validation import VALID
from magk_safety.filters.commitment import commitments_on, sketch
from magk_safety.filters.lookahead import LookaheadLike, Nominal, checked_lookahead
from magk_safety.filters.packed_backups import PackedBackups, backup_at, pack_backups
from magk_safety.filters.step import (
    Decider,
    Fallback,
    begin_step,
    finish_step,
    rule_for,
)


class _Packed(NamedTuple):
    backups: PackedBackups
    openings: Board  # the first commitments, so that no restart can fail


class _Filters(NamedTuple):
    backups: PackedBackups
    teams: FilterState  # each array has one more axis, for the teams
    decider: Decider


class BatchedGatekeeper:
    """A `BatchFilter`."""

    def __init__(
        self,
        missions: Sequence[Mission],
        teams: int,
        lookahead: LookaheadLike,
        horizon: float | None,
        fallback: Fallback,
    ) -> None:
        if not isinstance(checked_lookahead(lookahead, horizon), str | None):
            raise InputError("a batch can look ahead with 'tracker', but not with a policy")
        self._rule, self._lookahead = rule_for(fallback), (lookahead, horizon)
        self._nominal, followers = Nominal.of(missions[0], *self._lookahead), missions[0].followers
        for mission in missions:
            self.check(mission)
        self._segments = max(self._nominal.segments(mission) for mission in missions)
        check_size(teams * (followers + 1), self._segments)
        board = Board(
            np.zeros((teams, followers + 1), TERMS),
            np.zeros((teams, followers + 1, self._segments), SEGMENT),
            np.zeros((teams, followers + 2), SAMPLES),
        )
        self._teams = new_team(board, np.zeros((teams, followers, 4)))

    def check(self, mission: Mission) -> None:
        if Nominal.of(mission, *self._lookahead) != self._nominal:
            raise InputError(
                "in a batch, the horizon must be the same number of steps in every world"
            )

    def pack(self, missions: Sequence[Mission]) -> _Packed:
        backups = pack_backups([backup_set(mission) for mission in missions])
        boards = (opening_board(mission, mission.start()) for mission in missions)
        terms, segments, samples = zip(*boards, strict=True)
        most = max(each.shape[1] for each in segments)  # limits on acceleration may differ
        padded = [np.pad(each, [(0, 0), (0, most - each.shape[1])]) for each in segments]
        return _Packed(backups, Board(np.array(terms), np.array(padded), np.array(samples)))

    def restart(self, air: Airborne, teams: Integers) -> None:
        board, states, histories, applied, verdicts = self._teams
        worlds, (terms, segments, _) = air.progress["world"][teams], air.packed.openings
        board.terms[teams] = terms[worlds]
        board.segments[teams, :, : segments.shape[2]] = segments[worlds]
        board.samples["known"][teams] = 0
        states[teams] = air.states[teams]
        histories[teams], applied[teams], verdicts[teams] = 0, 0, (VALID, -1, False)

    def filter(self, air: Airborne, actions: Floats) -> Floats:
        teams, followers, _ = actions.shape

        def work(queue: Integers) -> None:
            decider = Decider(self._rule, self._nominal.workspace(followers, self._segments))
            filters = _Filters(air.packed.backups, self._teams, decider)
            given = air.worlds, air.progress, air.states, air.reports, actions
            call(filter_queue, None, *given, filters, queue)

        share(work, (teams, followers), air.threads)
        return self._teams.applied

    def lapsed(self) -> NDArray[np.bool_]:
        return np.asarray(self._teams.verdicts["lapsed"])

    def sketch(self, team: int, mission: Mission, step: int) -> Floats:
        board = Board(*(each[team] for each in self._teams.board))
        return sketch(commitments_on(board, mission.world, backup_set(mission)), mission, step)


@kernel
def filter_queue(
    worlds: PackedWorlds,
    progress: Records,
    measured: Floats,
    reports: Records,
    wanted: Floats,
    filters: _Filters,
    queue: Integers,
) -> None:
    (terms, segments, samples), states, histories, applied, verdicts = filters.teams
    first, last = claim(queue)
    while first < last:
        for row in range(first, last):
            now = progress[row]
            if not (now.terminated or now.truncated):
                board = Board(terms[row], segments[row], samples[row])
                team = FilterState(board, states[row], histories[row], applied[row], verdicts[row])
                world = seen_with(world_at(worlds, now.world), reports[row])
                backup = backup_at(filters.backups, now.world, world.spacing)
                begin_step(world, backup, team, now.step, measured[row])  # it refuses none of these
                finish_step(world, backup, team, now.step, wanted[row], filters.decider)
        first, last = claim(queue)
