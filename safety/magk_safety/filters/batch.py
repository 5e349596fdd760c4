"""Gatekeeper inside the compiled batch."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from magk_env.envs.batch import Batch, Options
from magk_env.envs.batch_kernels import Step, Teams, step_teams
from magk_env.envs.reward import Actions
from magk_env.envs.threads import claim
from magk_env.errors import InputError
from magk_env.geometry.motion import SEGMENT
from magk_env.jit import Floats, Integers, Record, call, inline, kernel
from magk_env.mission import Mission
from magk_env.sim.packed_worlds import PackedWorlds, world_at
from magk_env.sim.ragged import with_row
from magk_env.sim.weather import WeatherState
from magk_safety.core.backup import backup_set
from magk_safety.core.broad_phase import SAMPLES
from magk_safety.core.commitments import TERMS, Board, check_size, segments_needed
from magk_safety.core.start import opening_board
from magk_safety.core.team import Team, new_team
from magk_safety.core.validation import VALID
from magk_safety.filters.commitment import commitments_on, sketch
from magk_safety.filters.packed_backups import PackedBackups, backup_at, pack_backups
from magk_safety.filters.single import Fallback, rule_for
from magk_safety.filters.step import Decider, begin_step, finish_step, new_decider
from magk_safety.lookahead.rollout import checked_lookahead, horizon_steps


class _Filters(NamedTuple):
    backups: PackedBackups
    teams: Team  # each array has one more axis, for the teams
    decider: Decider


def first_board(mission: Mission) -> Board:
    """The commitments of a team that starts in its slots. It raises if there are none."""
    return opening_board(mission, mission.start())


def _prepare(missions: Sequence[Mission]) -> tuple[PackedBackups, Board]:
    backups = pack_backups([backup_set(mission) for mission in missions])
    terms, segments, samples = zip(*map(first_board, missions), strict=True)
    most = max(each.shape[1] for each in segments)  # limits on acceleration may differ
    padded = [np.pad(each, [(0, 0), (0, most - each.shape[1])]) for each in segments]
    return backups, Board(np.array(terms), np.array(padded), np.array(samples))


class SafeBatch(Batch):
    """A restart cannot fail, since a world's first commitments are found before it is drawn."""

    def __init__(
        self,
        size: int,
        lookahead: Literal["tracker"] | None = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
        links: None = None,
        **options: Any,
    ) -> None:
        if links is not None:
            raise InputError("a batch has perfect links only; try vectorization_mode='sync'")
        if not isinstance(checked_lookahead(lookahead, horizon), str | None):
            raise InputError("a batch can look ahead with 'tracker', but not with a policy")
        self._rule = rule_for(fallback)
        super().__init__(size, **options)
        draws, self._lookahead = self.curriculum.draws, (lookahead, horizon)
        self._steps = self._steps_in(self.pool[0])
        draws.require(first_board)
        draws.require(self._check_horizon)
        missions = draws.examples()
        for mission in missions:
            self._check_horizon(mission)
        self._segments = max(segments_needed(mission, self._steps) for mission in missions)
        rows = int(size), self.shape[1] + 1
        check_size(math.prod(rows), self._segments)
        self._backups, self._openings = _prepare(missions)
        board = Board(
            np.zeros(rows, TERMS),
            np.zeros((*rows, self._segments), SEGMENT),
            np.zeros((size, self.shape[1] + 2), SAMPLES),
        )
        self._filtered = new_team(board, np.zeros((*self.shape, 4)))

    def restart(self, teams: Integers, options: Options = ()) -> None:
        super().restart(teams, options)
        board, states, histories, applied, verdicts = self._filtered
        worlds = self.teams.progress["world"][teams]
        terms, segments, _ = self._openings
        board.terms[teams] = terms[worlds]
        board.segments[teams, :, : segments.shape[2]] = segments[worlds]
        board.samples["known"][teams] = 0
        states[teams] = self.teams.states[teams]
        histories[teams], applied[teams], verdicts[teams] = 0, 0, (VALID, -1, False)

    def infos(self) -> dict[str, Any]:
        return super().infos() | {"applied_action": self._filtered.applied.astype(np.float32)}

    def _steps_in(self, mission: Mission) -> int:
        lookahead, horizon = self._lookahead
        return horizon_steps(mission, horizon) if lookahead else 1

    def _check_horizon(self, mission: Mission) -> None:
        if self._steps_in(mission) != self._steps:
            raise InputError(
                "in a batch, the horizon must be the same number of steps in every world"
            )

    def _load(self, team: int, mission: Mission) -> None:
        super()._load(team, mission)
        backups, board = _prepare([mission])
        self._backups = with_row(self._backups, self.shape[0], team, backups)
        self._openings = with_row(self._openings, self.shape[0], team, board)

    def _flags(self) -> dict[str, Any]:
        verdicts = self._filtered.verdicts
        flags = {"intervened": verdicts["cause"] != VALID}
        return flags | {"lapsed": verdicts["lapsed"].copy()} if self.pool.disturbed else flags

    def _check(self, actions: Floats) -> None:
        """Any number is welcome: a follower given NaN flies its commitment."""

    def _actions(self, requested: Floats) -> Actions:
        return Actions(requested, self._filtered.applied, self._filtered.verdicts["cause"] != VALID)

    def _sketch(self, team: int) -> Floats:
        board, mission = (
            Board(*(each[team] for each in self._filtered.board)),
            self._mission_of(team),
        )
        held = commitments_on(board, mission.world, backup_set(mission))
        return sketch(held, mission, self.teams.progress["step"][team])

    def _work(self, step: Step, queue: Integers) -> None:
        decider = new_decider(
            self._rule, self._steps > 1, self.shape[1], self._steps, self._segments
        )
        filters, weather = _Filters(self._backups, self._filtered, decider), self.weather_state
        call(_work, self._kind, self._worlds, self.teams, weather, filters, step, queue)


@kernel
def _work(
    worlds: PackedWorlds,
    teams: Teams,
    weather: WeatherState | None,
    filters: _Filters,
    step: Step,
    queue: Integers,
) -> None:
    filtered = Step(filters.teams.applied, step.terminate, step.observations)
    measured = teams.states
    if weather is not None:
        measured = weather.measured
    first, last = claim(queue)
    while first < last:
        for row in range(first, last):
            _filter(worlds, filters, teams.progress[row], row, measured[row], step.actions[row])
        step_teams(worlds, teams, weather, filtered, first, last)
        first, last = claim(queue)


@inline
def _filter(
    worlds: PackedWorlds,
    filters: _Filters,
    progress: Record,
    row: int,
    measured: Floats,
    wanted: Floats,
) -> None:
    (terms, segments, samples), states, histories, applied, verdicts = filters.teams
    board = Board(terms[row], segments[row], samples[row])
    team = Team(board, states[row], histories[row], applied[row], verdicts[row])
    if progress.terminated or progress.truncated:
        for verdict in team.verdicts:
            verdict.cause, verdict.lapsed = VALID, False
        return
    world = world_at(worlds, progress.world)
    backup = backup_at(filters.backups, progress.world, world.spacing)
    begin_step(world, backup, team, progress.step, measured)  # it refuses none of our own states
    finish_step(world, backup, team, progress.step, wanted, filters.decider)
