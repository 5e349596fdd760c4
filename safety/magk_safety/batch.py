"""Gatekeeper inside the compiled batch, and the Gymnasium environments behind it."""

from typing import Any, Literal, NamedTuple

import numpy as np
from gymnasium import Env
from gymnasium.vector import VectorEnv

from magk_env.envs.batch import Batch, Options, Step, Teams, step_teams
from magk_env.envs.gym import Formation, FormationVector
from magk_env.envs.parallel import TeamEnv
from magk_env.envs.threads import claim
from magk_env.errors import InputError
from magk_env.geometry.motion import SEGMENT
from magk_env.geometry.spacing import Spacing
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Integers, Records, call, inline, kernel
from magk_env.sim.packed_worlds import PackedWorlds, Ragged, ragged, span, world_at
from magk_env.sim.weather import WeatherState
from magk_env.sim.world import move_team
from magk_env.tracking.tube import Tube
from magk_safety.algorithm import VERDICT, Decision, multi_agent_gatekeeper
from magk_safety.backup import Backup, backup_set, between_tubes
from magk_safety.beacons import BEACONS
from magk_safety.commitments import JOIN_SEGMENTS, TERMS, Board
from magk_safety.filter import Fallback, seeks_nearest
from magk_safety.following import take_in
from magk_safety.gatekeeper import safe_parallel_env
from magk_safety.lookahead import checked_lookahead, horizon_steps
from magk_safety.nominal import switch_grid
from magk_safety.start import opening_board
from magk_safety.tracker import track
from magk_safety.validation import VALID

_NUMBERS = np.dtype([(name, float) for name in (*Tube._fields, *Vehicle._fields)])


class _Backups(NamedTuple):
    """One row a world."""

    numbers: Records
    unsafe_lags: Ragged


class _Filters(NamedTuple):
    """One row a team."""

    terms: Records
    segments: Records
    beacons: Records
    expected: Floats
    applied: Floats
    verdicts: Records


class _Gate(NamedTuple):
    backups: _Backups
    filters: _Filters
    nearest: bool
    plans: Floats  # these two are a thread's own
    scratch: Records


class SafeBatch(Batch):
    """Every world's first commitments are made at the start, so a restart cannot fail."""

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
        self._nearest = seeks_nearest(fallback)
        super().__init__(size, **options)
        self._steps, *others = {
            horizon_steps(each, horizon) if lookahead else 1 for each in self.missions
        }
        if others:
            raise InputError(
                "in a batch, the horizon must be the same number of steps in every world"
            )
        backups = [backup_set(mission) for mission in self.missions]
        self._backups = _Backups(
            np.array([(*each.tube, *each.limits) for each in backups], _NUMBERS),
            ragged([backup.unsafe_lags for backup in backups]),
        )
        boards = [opening_board(mission, mission.start()) for mission in self.missions]
        self._openings = Board(*map(np.array, zip(*boards, strict=True)))
        rows = size, self.shape[1] + 1
        self._filters = _Filters(
            np.zeros(rows, TERMS),
            np.zeros((*rows, self._steps + JOIN_SEGMENTS), SEGMENT),
            np.zeros((size, self.shape[1] + 2), BEACONS),
            np.zeros((*self.shape, 4)),
            np.zeros((*self.shape, 3)),
            np.zeros(self.shape, VERDICT),
        )

    def restart(self, teams: Integers, options: Options = ()) -> None:
        super().restart(teams, options)
        filters, worlds = self._filters, self.teams.progress["world"][teams]
        filters.terms[teams] = self._openings.terms[worlds]
        filters.segments[teams, :, : 1 + JOIN_SEGMENTS] = self._openings.segments[worlds]
        filters.beacons["known"][teams] = 0
        filters.expected[teams] = self.teams.states[teams]
        filters.applied[teams], filters.verdicts[teams] = 0, (VALID, -1, False)

    def infos(self) -> dict[str, Any]:
        verdicts = self._filters.verdicts
        infos = super().infos() | {
            "intervened": verdicts["cause"] != VALID,
            "applied_action": self._filters.applied.astype(np.float32),
        }
        return infos | {"lapsed": verdicts["lapsed"].copy()} if self.pool.disturbed else infos

    def _check(self, actions: Floats) -> None:
        """Any number is welcome: a follower given NaN flies its commitment."""

    def _flown(self, actions: Floats) -> Floats:
        return self._filters.applied

    def _work(self, step: Step, queue: Integers) -> None:
        plans = np.empty((self.shape[1], self._steps, 3))
        scratch = np.empty(max(self._steps + JOIN_SEGMENTS, self.shape[1]), SEGMENT)
        gate = _Gate(self._backups, self._filters, self._nearest, plans, scratch)
        call(_work, self._kind, self._worlds, self.teams, self.weather_state, gate, step, queue)


@kernel
def _work(
    worlds: PackedWorlds,
    teams: Teams,
    weather: WeatherState | None,
    gate: _Gate,
    step: Step,
    queue: Integers,
) -> None:
    filtered = Step(gate.filters.applied, step.terminate, step.observations)
    first, last = claim(queue)
    while first < last:
        _filter(worlds, teams, weather, gate, step.actions, first, last)
        step_teams(worlds, teams, weather, filtered, first, last)
        first, last = claim(queue)


@kernel
def _filter(
    worlds: PackedWorlds,
    teams: Teams,
    weather: WeatherState | None,
    gate: _Gate,
    actions: Floats,
    first: int,
    last: int,
) -> None:
    backups, filters, nearest, plans, scratch = gate
    for team in range(first, last):
        progress, states = teams.progress[team], teams.states[team]
        verdicts = filters.verdicts[team]
        if progress.terminated or progress.truncated:
            for verdict in verdicts:
                verdict.cause, verdict.lapsed = VALID, False
            continue
        world = world_at(worlds, progress.world)
        backup = _backup_at(backups, progress.world, world.spacing)
        board = Board(filters.terms[team], filters.segments[team], filters.beacons[team])
        if weather is not None and backup.tube.nose:
            measured, states = weather.measured[team], filters.expected[team]
            take_in(world, backup.tube, board, progress.step, measured, states, verdicts)
        for follower in range(len(states)):
            for axis in range(3):
                plans[follower, 0, axis] = actions[team, follower, axis]
        if plans.shape[1] > 1:
            track(world, progress.step, states, plans, 1, switch_grid(world))
        decision = Decision(plans, nearest, scratch, filters.applied[team], verdicts)
        multi_agent_gatekeeper(world, backup, board, progress.step, states, decision)
        if weather is not None and backup.tube.nose:
            move_team(world, progress.step, states, filters.applied[team], scratch)


@inline
def _backup_at(backups: _Backups, index: int, spacing: Spacing) -> Backup:
    n = backups.numbers[index]
    law = n.nose, n.crab, n.drift, n.correction, n.lift, n.nose_error, n.height_error, n.snap
    tube = Tube(n.radius, n.wide, n.tall, n.growth, n.rate, *law)
    return Backup(
        tube,
        Vehicle(n.turn_radius, n.climb_min, n.climb_max, n.speed_min, n.speed_max),
        between_tubes(spacing, tube),
        backups.unsafe_lags.items[span(backups.unsafe_lags, index)],
    )


# Both name Gymnasium's class again, since skrl knows an environment by its direct bases alone.
class SafeFormation(Formation, Env[Floats, Floats]):
    """`Formation` behind `Gatekeeper`, with the arguments of both."""

    def _make(self, **options: Any) -> TeamEnv:
        return safe_parallel_env(**options)


class SafeFormationVector(FormationVector, VectorEnv[Any, Any, Any]):
    """`FormationVector` with gatekeeper inside it."""

    def _make(self, size: int, **options: Any) -> Batch:
        return SafeBatch(size, **options)
