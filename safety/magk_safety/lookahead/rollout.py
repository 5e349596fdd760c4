"""The nominal: the actions expected after the given one, found without disturbing the policy."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Literal, Protocol, TypeAlias

import numpy as np

from magk_env.errors import InputError, MagkError, MagkWarning, describe
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Floats
from magk_env.mission import Mission, Snapshot, as_numbers
from magk_env.policies.copying import random_numbers_kept
from magk_env.policies.protocol import Planning, Policy, PolicyLike, as_policy, origin
from magk_env.protocols import provides
from magk_safety.core.commitments import Board
from magk_safety.lookahead.forecast import Forecast, actions_of

Lookahead: TypeAlias = PolicyLike | Literal["tracker"] | None

HORIZON = 3.0  # turn radii / top speed: 30 s in the paper's world
MAX_HORIZON_STEPS = 20_000
_ALIKE = 1e-4  # two actions; a network rounds one observation otherwise than a batch


class Heeding(Protocol):
    """A look-ahead policy that plans around the commitments."""

    def heed(self, commitments: Board) -> None:
        """Called with a copy of the board after each step."""


def checked_lookahead(lookahead: Lookahead, horizon: float | None) -> Policy | str | None:
    if horizon is not None and not (
        isinstance(horizon, Real) and horizon < 1e12 and not horizon < 0
    ):
        raise InputError(f"horizon is a number of seconds from 0 to 1e12, not {horizon!r:.40}")
    if lookahead is None and horizon:
        raise InputError("a horizon needs a lookahead: a policy, or 'tracker'")
    if isinstance(lookahead, str) and lookahead != "tracker":
        raise InputError(f"lookahead is a policy, 'tracker' or None, not {lookahead!r}")
    return lookahead if lookahead is None or isinstance(lookahead, str) else as_policy(lookahead)


def horizon_steps(mission: Mission, horizon: float | None) -> int:
    seconds = HORIZON / turn_limit(mission.world.vehicle) if horizon is None else horizon
    steps = seconds / mission.dt
    if steps > MAX_HORIZON_STEPS:
        raise InputError(
            f"a horizon of {steps:,.6g} steps is past the limit of {MAX_HORIZON_STEPS:,}"
        )
    return max(round(steps), 1)


class Nominal:
    """Fills in plans (followers, steps, 3), in which NaN marks the end.

    A policy that cannot be rolled out gives way to the tracker for the rest of the flight.
    """

    def __init__(self, mission: Mission, lookahead: Lookahead, horizon: float | None) -> None:
        self._mission, source = mission, checked_lookahead(lookahead, horizon)
        self.steps = 1 if source is None else horizon_steps(mission, horizon)
        self.policy = None if isinstance(source, str) else source
        self.counts: dict[str, int] = {}
        self.objection = ""  # why a rollout would not be true to the flight
        self.overruled = np.zeros(mission.followers, bool)  # those given other actions than its
        self._forecast: Forecast | None = None
        self._has_planned = False

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_forecast": None}  # a copied function cannot be pickled

    @property
    def tracks(self) -> bool:
        """Whether the built-in tracker is to complete the plans."""
        return self.steps > 1 and not self.policy

    def complete(self, step: int, states: Floats, wanted: Floats, plans: Floats) -> None:
        """Go on from the actions `wanted` with the policy's, unless the tracker takes over."""
        plans[:, 0] = wanted
        if plans.shape[1] == 1 or np.isnan(wanted).all():  # then the plans end at once
            return
        if provides(self.policy, Planning):
            self._ask_itself(self.policy, plans)
            return
        with self._giving_way():
            forecast = self._forecast
            if not (forecast and forecast.move_on(step, states, wanted)):
                twin = self.twin()
                forecast = Forecast(self._mission, twin, step, states, wanted) if twin else None
            self._forecast = forecast
            if forecast:
                forecast.fill(plans)

    def move_to(self, mission: Mission) -> None:
        """Roll out in this one from now on, since the policy may see its traffic."""
        self._mission, self._forecast = mission, None

    def show(self, board: Board) -> None:
        if provides(self.policy, Heeding):
            self._forecast = None  # its copy has not seen this board
            self.policy.heed(copy.deepcopy(board))

    def foresee(self, step: int, states: Floats, plans: Floats) -> bool:
        """The policy's whole plans from a step yet to come, if it can be run there."""
        if not self.policy:
            return False
        with self._giving_way(), random_numbers_kept(origin(self.policy)):
            if twin := self.twin():
                plans[:, 0] = actions_of(twin, self._mission, step, states)
                if provides(twin, Planning):
                    _ask(twin, plans)
                else:
                    Forecast(self._mission, twin, step, states, plans[:, 0]).fill(plans)
                return True
        return False

    def compare(self, twin: Policy | None, team: Snapshot, given: Floats) -> None:
        """Note who is `overruled`. `twin` is a copy of the policy from before it saw `team`."""
        with self._giving_way(), random_numbers_kept(origin(self.policy)):
            if self.policy and (twin := twin or self.twin()):
                own = self._mission.team_array(twin.act(team), 3, "the policy's actions")
                given, own = given.clip(-1, 1), own.clip(-1, 1)
                self.overruled[:] = ~np.isclose(given, own, 0, _ALIKE, equal_nan=True).all(axis=1)

    def _ask_itself(self, policy: Planning, plans: Floats) -> None:
        try:
            _ask(policy, plans)
        except Exception as error:
            if self._has_planned or isinstance(error, MagkError):
                raise
            raise InputError(
                f"the look-ahead policy has no first plan ({describe(error)}). It must be the one "
                "that chooses the actions, with its reset and act called before the filter's step. "
                "Otherwise use lookahead='tracker'"
            ) from error
        self._has_planned = True

    def twin(self) -> Policy | None:
        """A copy of the policy to use up."""
        try:
            return copy.deepcopy(self.policy)
        except Exception as error:
            self._give_way(f"it cannot be copied ({describe(error)})")
        return None

    @contextmanager
    def _giving_way(self) -> Iterator[None]:
        """The tracker takes over if there is an objection, or if using a copy fails."""
        if self.policy and self.objection:
            self._give_way(self.objection)
        try:
            yield
        except MagkWarning:  # where warnings are errors
            raise
        except Exception as error:
            self._give_way(f"its copy failed ({describe(error)})")

    def _give_way(self, cause: str) -> None:
        self._forecast = None
        self.policy, self.counts["flights with the tracker as look-ahead"] = None, 1
        warnings.warn(
            f"gatekeeper looks ahead with the tracker, and not with the policy, since {cause}",
            MagkWarning,
            stacklevel=1,
        )


def _ask(policy: Planning, plans: Floats) -> None:
    steps = plans.shape[1] - 1
    handed = as_numbers(policy.plan(steps), "a policy's plan")
    if handed.ndim != 3 or handed.shape[::2] != plans.shape[::2]:
        raise InputError(f"a plan has shape ({len(plans)}, steps, 3), not {handed.shape}")
    plans[:, 1:] = np.nan
    plans[:, 1 : handed.shape[1] + 1] = handed[:, :steps]
