"""The shield for one team, and for the teams of a batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from magk_baselines.common.settings import checked
from magk_baselines.common.units import Array
from magk_baselines.shield.search import HELD, PIECES, Team, shield_team
from magk_env import InputError, Mission, Toolkit
from magk_env.kernels import (
    SEGMENT,
    Airborne,
    Floats,
    Integers,
    Teams,
    call,
    in_threads,
    kernel,
    next_team,
    world_of,
)


class ShieldSettings(NamedTuple):
    """Lengths in turn radii, times in turn radii / top speed. scripts/tune.py chose them."""

    margin: float = 0.0063
    gust: float = 0.39  # in wind, the margin grows by its drift in this time


class Shield:
    """A `Filter` that passes an action if a circling backup can follow it, or else flies its last.

    Args:
        settings: `margin` and `gust`.
    """

    def __init__(self, mission: Mission, **settings: float) -> None:
        self._settings = checked(ShieldSettings(), settings, "shield")
        self._kit, self._team, self._step = Toolkit(mission), _unheld(mission.followers), 0
        self.counts = {"decisions with no clear backup": 0}

    @classmethod
    def batched(cls, missions: Sequence[Mission], teams: int, **settings: float) -> "_Batched":
        own = checked(ShieldSettings(), settings, "shield")
        return _Batched(_unheld(missions[0].followers, teams), own)

    def filter(self, states: ArrayLike, actions: ArrayLike) -> Array:
        world, followers = self._kit.worst_world, len(self._team.held) - 1
        states, actions = np.array(states, float, order="C"), np.array(actions, float, order="C")
        if (states.shape, actions.shape) != ((followers, 4), (followers, 3)):
            raise InputError(f"give states ({followers}, 4) and actions ({followers}, 3)")
        if self._step >= world.steps:
            raise InputError(f"this filter flies only the mission's {world.steps} steps")
        call(shield_team, None, world, self._team, self._step, states, actions, *self._settings)
        self._step += 1
        self.counts["decisions with no clear backup"] += int(self.lapsed().sum())
        return actions

    def lapsed(self) -> Array:
        """For each follower, whether it found no clear backup."""
        return np.array(self._team.held["lapsed"][:-1])

    def reasons(self) -> list[str | None]:
        return ["no clear circle would be left"] * (len(self._team.held) - 1)

    def report(self, track: int, time: float, place: ArrayLike, error: float = 0.0) -> None:
        self._kit.report(track, time, place, error)

    def take_traffic(self, mission: Mission) -> bool:
        """It accepts any track, and avoids it as well as it can."""
        self._kit = Toolkit(mission)
        return True


class _Batched(NamedTuple):
    teams: Team  # each array has one more axis, for the teams
    settings: ShieldSettings

    def pack(self, missions: Sequence[Mission]) -> tuple[()]:
        return ()  # it needs only the worlds themselves

    def restart(self, air: Airborne, teams: Integers) -> None:
        self.teams.held[teams] = 0

    def filter(self, air: Airborne, actions: Floats) -> Floats:
        in_threads(air, _shield_teams, self.teams, actions, *self.settings)
        return actions

    def lapsed(self) -> Array:
        return np.array(self.teams.held["lapsed"][:, :-1])


def _unheld(followers: int, *teams: int) -> Team:
    rows = *teams, followers + 1
    return Team(np.zeros(rows, HELD), np.zeros((*rows, PIECES), SEGMENT))


@kernel
def _shield_teams(teams: Teams, own: Team, actions: Floats, margin: float, gust: float) -> None:
    row = next_team(teams)
    while row >= 0:
        team, step = Team(own.held[row], own.plans[row]), teams.progress[row].step
        shield_team(world_of(teams, row), team, step, teams.states[row], actions[row], margin, gust)
        row = next_team(teams)
