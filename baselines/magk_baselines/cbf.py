"""CBF-QP: the least change to an action that keeps every barrier, by a QP in CVXPY."""

import importlib
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from magk_baselines.barriers import Barrier, write_constraints, write_nearest
from magk_baselines.relaxation import Softness, new_counts, solve_or_relax
from magk_baselines.simple import Tracker
from magk_env.compiled import Floats
from magk_env.errors import InputError
from magk_env.geometry.motion import Control
from magk_env.geometry.vehicle import to_control, turn_limit, write_action
from magk_env.mission import Mission, Snapshot, agent_name
from magk_safety.wrapper import Filtered

SOLIDS, AIRCRAFT = 8, 4  # the tightest so many constraints of each kind enter the QP
IN_SIGHT = 30  # the nearest solids, from which those are chosen
PENALTY = 1e3
_ALWAYS = (0.0, 0.0, 0.0, 1.0)  # a constraint that always holds


class CbfSettings(NamedTuple):
    """Lengths in turn radii, times in turn radii / top speed. scripts/tune.py chose them."""

    reach: float = 0.62
    decay: float = 2.0
    margin: float = 0.05
    aircraft_reach: float = 0.5
    aircraft_decay: float = 2.0
    aircraft_margin: float = 0.05
    climb_weight: float = 4.0  # against the turn's 1
    speed_weight: float = 10.0


class CbfFilter:
    """Each follower solves its own QP in turn, knowing the actions already chosen.

    It guarantees nothing: with bounded controls, its constraints can be infeasible.
    """

    def __init__(self, mission: Mission, settings: CbfSettings | None = None) -> None:
        self._mission, self._settings = mission, settings or CbfSettings()
        self._step = 0
        self._reasons: list[str | None] = [None] * mission.followers
        self.counts = new_counts()

    def filter(self, states: ArrayLike, actions: ArrayLike) -> Floats:
        mission, settings = self._mission, self._settings
        states = mission.team_array(states, 4, "states")
        actions = mission.team_array(actions, 3, "actions")
        if not (np.isfinite(actions) | np.isnan(states[:, :1])).all():
            raise InputError("the cbf-qp filter has no action of its own to fly in place of NaN")
        world, nearest = mission.world, np.empty(IN_SIGHT, int)
        aircraft = len(world.solids) + np.arange(mission.followers)
        barriers = Barrier(*settings[:3]), Barrier(*settings[3:6])
        for follower, action in enumerate(actions):
            write_nearest(world, states[follower], nearest)
            hazards = np.concatenate([np.sort(nearest[nearest >= 0]), aircraft])
            rows, solids = np.empty((len(hazards), 4)), len(hazards) - len(aircraft)
            write_constraints(
                world, self._step, follower, states, actions, *barriers, hazards, rows
            )
            rows[np.isnan(rows[:, 3])] = _ALWAYS  # one of the two is not in the air
            worst = int(rows[:, 3].argmin())
            self._reasons[follower] = None
            if rows[worst, 3] < 0:  # otherwise the action itself is the QP's optimum
                wanted = to_control(world.vehicle, action)
                self._correct(
                    action, _tightest(rows[:solids], SOLIDS), _tightest(rows[solids:], AIRCRAFT)
                )
                if to_control(world.vehicle, action) != wanted:
                    self._reasons[follower] = self._name(int(hazards[worst]), follower)
        self._step += 1
        return np.clip(actions, -1, 1).astype(np.float32)

    def reasons(self) -> list[str | None]:
        return self._reasons[:]

    def _name(self, hazard: int, follower: int) -> str:
        other = hazard - len(self._mission.world.solids)
        if other < 0:
            return self._mission.scenario.solid_name(hazard)
        return "the leader" if other == follower else agent_name(other)

    def _correct(self, action: Floats, solids: Floats, aircraft: Floats) -> None:
        vehicle = self._mission.world.vehicle
        units = np.array([turn_limit(vehicle), 1.0, vehicle.speed_max])
        wanted = to_control(vehicle, action) / units
        values = {
            "solids": solids,
            "aircraft": aircraft,
            "low": [-1, vehicle.climb_min, vehicle.speed_min / vehicle.speed_max] - wanted,
            "high": [1, vehicle.climb_max, 1] - wanted,
        }
        weights = 1.0, self._settings.climb_weight, self._settings.speed_weight
        change = solve_or_relax(lambda soft: _solve(_problem(soft, weights), values), self.counts)
        if change is not None:
            write_action(action, vehicle, Control(*((wanted + change) * units)))


def _tightest(rows: Floats, count: int) -> Floats:
    """Padded to `count` rows."""
    chosen = np.tile(_ALWAYS, (count, 1))
    chosen[: len(rows)] = rows[np.argsort(rows[:, 3], kind="stable")[:count]]
    return chosen


@cache
def _problem(soft: Softness, weights: tuple[float, float, float]) -> Any:
    """Compiled once in each process. It is no part of a policy, so policies still pickle."""
    cp: Any = importlib.import_module("cvxpy")
    change = cp.Variable(3, name="change")
    cost = np.array(weights) @ cp.square(change)
    constraints = [change >= cp.Parameter(3, name="low"), change <= cp.Parameter(3, name="high")]
    # Where both give way, an obstacle still outweighs an aircraft.
    kinds = (
        ("aircraft", AIRCRAFT, soft.aircraft, PENALTY),
        ("solids", SOLIDS, soft.obstacles, 10 * PENALTY),
    )
    for name, count, relaxed, penalty in kinds:
        rows = cp.Parameter((count, 4), name=name)
        slack = rows[:, :3] @ change + rows[:, 3]
        if relaxed:
            cost += penalty * cp.sum(cp.neg(slack))
        else:
            constraints.append(slack >= 0)
    return cp.Problem(cp.Minimize(cost), constraints)


def _solve(problem: Any, values: dict[str, Any]) -> Floats | None:
    from cvxpy.error import SolverError

    for name, parameter in problem.param_dict.items():
        parameter.value = values[name]
    with warnings.catch_warnings(action="ignore"):  # an inaccurate solution counts as none
        try:
            problem.solve(solver="CLARABEL", warm_start=False, enforce_dpp=True)
        except SolverError:
            return None
    return problem.var_dict["change"].value if problem.status == "optimal" else None


class CbfWrapper(Filtered[CbfFilter]):
    """The CBF-QP around any policy, in gatekeeper's place."""

    def _make_filter(self, mission: Mission) -> CbfFilter:
        return CbfFilter(mission)

    @property
    def counts(self) -> dict[str, int]:
        return self._filter.counts


class CbfQp(Tracker):
    """The tracker behind the CBF-QP, as one policy."""

    def __init__(self, settings: CbfSettings | None = None) -> None:
        self._settings = settings

    def reset(self, mission: Mission, seed: int) -> None:
        super().reset(mission, seed)
        self._filter = CbfFilter(mission, self._settings)
        self.counts = self._filter.counts

    def act(self, team: Snapshot) -> Floats:
        return self._filter.filter(team.states, super().act(team))

    def plan(self, steps: int) -> Floats:
        """It only reacts, so gatekeeper sees one action at a time."""
        return super().plan(0)
