"""A user's own reward, computed for all followers of all teams in one call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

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
    """

    observations: Floats
    actions: Floats
    formation_error: Floats
    cost: Floats
    reward: Floats


Reward: TypeAlias = Callable[[Transition], ArrayLike]


def checked_reward(reward: Reward | None) -> Reward | None:
    if not (reward is None or callable(reward)):
        raise InputError(f"a reward is a function of a Transition, not {reward!r:.40}")
    return reward


def pay(
    reward: Reward,
    flew: NDArray[np.bool_],
    observations: Floats,
    actions: Floats,
    outcomes: Records,
) -> None:
    """Replace the usual rewards in `outcomes`, where the mask `flew` is true."""
    usual, flown = outcomes[flew], np.clip(actions[flew], -1, 1).astype(np.float32)
    if len(usual):
        step = Transition(observations[flew], flown, usual["error"], usual["cost"], usual["reward"])
        rewards = as_numbers(reward(step), "the rewards")
        if rewards.shape != usual.shape:
            raise InputError(f"the rewards must have shape {usual.shape}, not {rewards.shape}")
        if not np.isfinite(rewards).all():
            raise InputError("the rewards are not all finite")
        outcomes["reward"][flew] = rewards
