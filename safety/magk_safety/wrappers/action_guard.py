"""Seeing that only checked actions fly, whatever wrappers lie inside gatekeeper."""

import numpy as np

from magk_env.envs.episode import Episode
from magk_env.geometry.vehicle import to_control
from magk_env.jit import Floats
from magk_safety.errors import NoGuaranteeError


class ActionGuard:
    """For one episode."""

    def __init__(self, episode: Episode) -> None:
        self._episode = episode
        self._cleared: list[Floats] | None = None  # during the wrapper's step, what is yet to fly

    def clear(self, actions: Floats) -> None:
        """Let these actions fly, once."""
        self._cleared = [actions]

    def inspect(self, actions: Floats) -> None:
        if self._cleared == []:
            raise _refusal("repeats the checked actions")
        if self._cleared and not fly_alike(self._episode, actions, self._cleared.pop()):
            raise _refusal("changes the checked actions")

    def check_flown(self) -> None:
        if self._cleared:
            raise _refusal("holds the checked actions back")
        self._cleared = None


def fly_alike(episode: Episode, ours: Floats, theirs: Floats) -> bool:
    """Whether the followers in the air would fly both the same."""
    if ours is theirs or ours.tolist() == theirs.tolist():
        return True
    vehicle, flying = episode.mission.world.vehicle, ~np.isnan(episode.states[:, 0])
    return ours.shape == theirs.shape and all(
        np.array_equal(to_control(vehicle, a), to_control(vehicle, b), equal_nan=True)
        for a, b in zip(ours[flying], theirs[flying].astype(float), strict=True)
    )


def _refusal(what: str) -> NoGuaranteeError:
    return NoGuaranteeError(f"a wrapper inside Gatekeeper {what}; put that wrapper outside it")
