"""A user's own reward, computed for all followers of all teams in one call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magk_env.errors import InputError
from magk_env.jit import Floats, Records
from magk_env.mission import as_numbers


@dataclass(frozen=True)
class Transition:
    """A step just flown, with one row for each follower that flew it. The arrays are copies.

    Attributes:
        observations: Those after the step.
        actions: (rows, 3), as flown: after any filter, and within [-1, 1].
        formation_error: Metres to the slot.
        cost: 1 for a violation during the step, else 0.
        reward: The usual reward.
        previous_observations: Those before the step.
        requested_actions: (rows, 3), as they were given to any filter, within [-1, 1] or NaN.
        intervened: Whether a filter changed the action.
        clearance: Metres to the nearest obstacle or wall after the step, less `keep_clear`.
            Below 0 is a violation. With nothing in the world it is infinite.
        separation: To the nearest aircraft after the step, the leader included, as a multiple of
            the required separation. Below 1 is a violation.
    """

    observations: Floats
    actions: Floats
    formation_error: Floats
    cost: Floats
    reward: Floats
    previous_observations: Floats
    requested_actions: Floats
    intervened: NDArray[np.bool_]
    clearance: Floats
    separation: Floats


class Actions(NamedTuple):
    """One step's, for each follower."""

    requested: Floats
    flown: Floats
    intervened: NDArray[np.bool_]


Reward: TypeAlias = Callable[[Transition], ArrayLike]


def pay(
    reward: Reward,
    flew: NDArray[np.bool_],
    observations: tuple[Floats, Floats],
    actions: Actions,
    gaps: Floats,
    outcomes: Records,
) -> None:
    """Replace the usual rewards in `outcomes`, where the mask `flew` is true.

    `observations` are those before the step and after it, and `gaps` are from `write_gaps`.
    """
    if len(usual := outcomes[flew]):
        requested, flown = (np.clip(each[flew], -1, 1).astype(np.float32) for each in actions[:2])
        step = Transition(
            observations=observations[1][flew],
            actions=flown,
            formation_error=usual["error"],
            cost=usual["cost"],
            reward=usual["reward"],
            previous_observations=observations[0][flew],
            requested_actions=requested,
            intervened=actions.intervened[flew],
            clearance=gaps[..., 0][flew],
            separation=gaps[..., 1][flew],
        )
        rewards = as_numbers(reward(step), "the rewards")
        if rewards.shape != usual.shape:
            raise InputError(f"the rewards must have shape {usual.shape}, not {rewards.shape}")
        if not np.isfinite(rewards).all():
            raise InputError("the rewards are not all finite")
        outcomes["reward"][flew] = rewards
