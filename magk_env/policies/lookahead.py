"""A policy's coming actions, found without disturbing it, for a filter to look ahead over."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magk_env.errors import InputError, PolicyError, describe
from magk_env.jit import Floats
from magk_env.mission import Mission, Snapshot, as_numbers
from magk_env.policies.adapters import Shared
from magk_env.policies.copying import random_numbers_kept
from magk_env.policies.forecast import Forecast, actions_of
from magk_env.policies.protocol import Planning, Policy, PolicyLike, as_policy, origin
from magk_env.protocols import provides

_ALIKE = 1e-4  # two actions; a network rounds one observation otherwise than a batch
_INSTEAD = "ask for no rollouts: leave out lookahead=, or --rollout"


class Heeding(Protocol):
    """A policy that plans around gatekeeper's commitments."""

    def heed(self, commitments: Any) -> None:
        """Called with a copy of the board after each step."""


class Lookahead:
    """The plans of the policy that is flying, for one flight. A filter is given one.

    They come from the policy's own `plan`. A `policy` that is given here, and has none, is rolled
    out: a copy of it is flown, in still air and with no wrappers. With none given, there are plans
    only under `fly`, from a policy that has `plan`. Nothing promises that they will come true.
    """

    def __init__(self, mission: Mission, policy: PolicyLike | None = None) -> None:
        self.mission, self.may_copy = mission, policy is not None
        self._policy: Any = None if policy is None else as_policy(policy)
        self.team: Snapshot | None = None  # as the environment shows it at this step
        self._forecast: Forecast | None = None
        self._chosen: Floats | None = None
        self._earlier: Policy | None = None  # a copy from before it saw `team`

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_forecast": None, "_earlier": None}  # copied functions do not pickle

    @property
    def has_policy(self) -> bool:
        return self._policy is not None

    @property
    def is_planned(self) -> bool:
        """Whether the policy has plans of its own, which cost no rollout."""
        return provides(self._policy, Planning)

    def plans(self, step: int, states: ArrayLike, actions: ArrayLike, steps: int) -> Floats:
        """(followers, steps, 3): these `actions`, taken in `states` at `step`, and those after.

        NaN marks the end of a plan that is shorter. Call it once a step, so that a rollout which
        has come true is kept.
        """
        states = self.mission.team_array(states, 4, "states")
        plans = np.full((len(states), steps, 3), np.nan)
        plans[:, 0] = actions = self.mission.team_array(actions, 3, "actions")
        if steps == 1 or not self.has_policy or np.isnan(actions).all():
            return plans
        if provides(self._policy, Planning):
            return _asked(self._policy, plans)
        kept = self._forecast
        if not (kept and kept.mission is self.mission and kept.move_on(step, states, actions)):
            kept = self._forecast = Forecast(self.mission, self._twin(), step, states, actions)
        with _blaming_the_copy():
            kept.fill(plans)
        return plans

    def foresee(self, step: int, states: Floats, steps: int) -> Floats:
        """As `plans`, from a step that is yet to come."""
        twin, plans = self._twin(), np.full((len(states), steps, 3), np.nan)
        with _blaming_the_copy(), random_numbers_kept(origin(twin)):
            plans[:, 0] = first = actions_of(twin, self.mission, step, states)
            if provides(twin, Planning):
                return _asked(twin, plans)
            Forecast(self.mission, twin, step, states, first).fill(plans)
        return plans

    def overruled(self, actions: Floats) -> NDArray[np.bool_]:
        """For each follower, whether this step's action is not the policy's. Call it each step."""
        chosen, self._chosen = self._chosen, None
        if chosen is None and self.team:  # in a user's own loop, so a copy is asked
            twin, self._earlier = self._earlier or self._twin(), self._twin()
            with _blaming_the_copy(), random_numbers_kept(origin(twin)):
                chosen = self.mission.team_array(twin.act(self.team), 3, "the policy's actions")
        elif chosen is None:
            return np.ones(len(actions), bool)
        alike = np.isclose(actions.clip(-1, 1), chosen.clip(-1, 1), 0, _ALIKE, equal_nan=True)
        return np.asarray(~alike.all(axis=1))

    def hear(self, pilot: Policy, actions: Floats) -> None:
        """From `fly`, whose `pilot` holds the followers' memories and has just chosen these."""
        is_offered = not self.has_policy and provides(pilot, Planning)
        if is_offered or origin(pilot) is origin(self._policy):
            self._policy, self._chosen = pilot, actions

    def show(self, commitments: object) -> None:
        if provides(self._policy, Heeding):
            self._forecast = None  # its copy has not seen these
            self._policy.heed(copy.deepcopy(commitments))

    def _twin(self) -> Policy:
        """A copy of the policy to use up."""
        policy: Policy = self._policy
        if isinstance(policy, Shared) and not policy.is_ready:
            raise PolicyError(
                f"only fly() keeps the memories of a look-ahead that declares them; {_INSTEAD}"
            )
        try:
            return copy.deepcopy(policy)
        except Exception as error:
            if isinstance(policy, Shared) and not policy.policy_inputs.memory:
                return policy  # which a rollout cannot change
            raise PolicyError(
                f"the policy cannot be copied for a rollout ({describe(error)}): give it a method "
                f"plan(steps), or {_INSTEAD}"
            ) from None


@contextmanager
def _blaming_the_copy() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise PolicyError(
            f"a copy of the policy failed in a rollout ({describe(error)}), where it has no "
            "wrappers. It must be the one that chooses the actions, with its reset and act called "
            f"first; or {_INSTEAD}"
        ).with_traceback(error.__traceback__) from None


def _asked(policy: Planning, plans: Floats) -> Floats:
    steps = plans.shape[1] - 1
    try:
        handed = as_numbers(policy.plan(steps), "a policy's plan")
    except AttributeError as error:
        raise InputError(
            f"the look-ahead policy has no plan ({describe(error)}). It must be the one that "
            f"chooses the actions, with its reset and act called first; or {_INSTEAD}"
        ) from error
    if handed.ndim != 3 or handed.shape[::2] != plans.shape[::2]:
        raise InputError(f"a plan has shape ({len(plans)}, steps, 3), not {handed.shape}")
    plans[:, 1 : handed.shape[1] + 1] = handed[:, :steps]
    return plans
