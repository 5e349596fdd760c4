"""The predictive safety filter of Wabersich and Zeilinger (arXiv 1812.05506).

It finds the plan whose first action is nearest to the policy's, and which ends in the terminal set:
the states from which a backup policy is clear until the flight ends. The solver is held to a box
around one such state, and its plan is adopted only once it is checked to end in the set itself.
"""

from typing import Any, NamedTuple

import numpy as np

from magk_baselines.backups.base import BackupFilter
from magk_baselines.backups.flow import Flow, Start
from magk_baselines.common.settings import checked
from magk_baselines.common.units import Array, control_units
from magk_baselines.nmpc.problem import Task, improve, passing, solver
from magk_env import Mission

_SHARES = 0, 0.2, 0.4, 0.6, 0.8, *[1] * 10  # of `interval`, for each; the shortest is one step
_ASIDE, _ASKEW = 0.02, 0.05  # the box's half width and half height; and radians
_EFFORT = 1e-3  # the weight of later controls, so that the solution is unique


class PredictiveSettings(NamedTuple):
    """Lengths in turn radii, times in turn radii / top speed. scripts/tune.py chose them."""

    margin: float = 0.001
    room: float = 0.015  # that plans keep too, and may lose to what the solver's model misses
    slack: float = 0.24  # by which a backup may fall further behind the leader
    interval: float = 0.18
    behind: float = 0.1  # the length of the terminal box
    climb_weight: float = 1.0  # against the turn's 1
    speed_weight: float = 260.0


class _LeastChange(NamedTuple):
    """An `Objective`. The box lies along `heading`, and behind the last target."""

    turn: float
    climb: float
    speed: float
    climb_weight: float
    speed_weight: float
    heading: float
    behind: float

    def of_control(self, ca: Any, index: int, control: Any) -> Any:
        change = control - ca.vertcat(self.turn, self.climb, self.speed)
        cost = ca.dot(ca.vertcat(1, self.climb_weight, self.speed_weight), change**2)
        return _EFFORT * cost if index else cost

    def of_place(self, ca: Any, offset: Any, duration: Any) -> Any:
        return 0

    def at_end(self, ca: Any, offset: Any, heading: Any) -> list[Any]:
        cos, sin, (x, y, z) = ca.cos(self.heading), ca.sin(self.heading), ca.vertsplit(offset)
        errors = [(y * cos - x * sin, _ASIDE), (z, _ASIDE), (heading - self.heading, _ASKEW)]
        sides = [most + sign * error for error, most in errors for sign in (1, -1)]
        return [*sides, x * cos + y * sin + self.behind]


class PredictiveFilter(BackupFilter):
    """A `Filter` that solves an optimal control problem in CasADi. If that fails, it flies on along
    its last plan.

    Args:
        settings: `margin`, `room`, `slack`, `interval`, `behind`, `climb_weight` and
            `speed_weight`.
    """

    def __init__(self, mission: Mission, **settings: float) -> None:
        self._settings = own = checked(PredictiveSettings(), settings, "predictive")
        super().__init__(mission, own.margin, own.slack)
        self._steps = np.array([self.steps_in(share * own.interval) for share in _SHARES])
        self.counts["solutions that failed the check"] = 0
        solver(len(self._steps), self.kit.track_count > 0, _LeastChange)

    def choose(self, start: Start, wanted: Array, held: Flow) -> Flow:
        # Any clear plan that begins with the policy's action is optimal, and needs no solver.
        if flow := self.clear_flow(start, wanted[None], held.backup, self._settings.room):
            return flow
        plan = self._solve(start, wanted, held)
        flow = None if plan is None else self.clear_flow(start, plan, held.backup, 0.0)
        self.counts["solver failures"] += plan is None
        self.counts["solutions that failed the check"] += plan is not None and flow is None
        return flow or held

    def _solve(self, start: Start, wanted: Array, held: Flow) -> Array | None:
        """An action for each step. The held flow gives the first guess."""
        kit, own, dt, units = self.kit, self._settings, self.mission.dt, control_units(self.kit)
        # Past the flight's end the intervals take no time.
        ends = np.minimum(self._steps.cumsum(), len(held.actions))
        steps = np.diff(ends, prepend=0)
        sums = kit.controls(held.actions[: ends[-1]]).cumsum(axis=0)[ends - 1]
        guess = np.diff(sums, axis=0, prepend=0) / np.maximum(steps, 1)[:, None]
        guess[steps == 0] = kit.highest

        places = self.around.places[:, start.step + np.append(0, ends)]
        others = np.delete(places, start.follower, axis=0)
        others = others[~np.isnan(others[:, 0, 0])].swapaxes(0, 1)
        path = np.vstack([start.state[:3], held.states[ends - 1, :3]])
        margins = np.tile(
            [self.around.margin, self.around.apart, self.around.apart], (len(ends), 1)
        )
        margins += own.room * kit.turn_radius
        margins[:, 2] += passing(path[:, None] - others, kit.separation[0] + margins[:, 2])

        heading, spans = start.state[3] + sums[-1, 0] * dt, (kit.highest - kit.lowest) / units / 2
        weights = np.array([own.climb_weight, own.speed_weight]) / np.maximum(spans[1:], 0.01) ** 2
        aim = _LeastChange._make([*kit.controls(wanted) / units, *weights, heading, own.behind])
        task = Task(steps * dt, np.zeros(guess.shape), path[1:], others[1:], margins, aim)
        solution = improve(kit, start.step * dt, start.state, guess, task)
        if solution is None:
            return None
        plan = np.repeat(kit.actions(solution.controls), steps, axis=0)
        # An interior-point solver stops a little short of a limit, and of the policy's action.
        plan[0] = np.where(abs(plan[0] - wanted) < 0.02, wanted, plan[0])
        return plan
