"""A filter as the stage of a step that lies between the policy and the aircraft."""

import inspect
import math
from functools import partial
from typing import Any

import numpy as np

from magk_env.errors import InputError
from magk_env.filters.protocol import Explaining, MakeFilter, Reporting
from magk_env.geometry.vehicle import Vehicle, as_flown, is_finite, to_control
from magk_env.jit import Floats, Records, call, kernel
from magk_env.mission import Mission, agent_name
from magk_env.policies.lookahead import Lookahead
from magk_env.policies.protocol import Policy
from magk_env.protocols import provides
from magk_env.sim.world import is_flying

_UNEXPLAINED, _LONGEST_REASON = "no reason given", 200
_ROUNDING = 1e-4  # a change of an action that a solver makes without meaning to


class FilterSpec:
    """How to make the filter of each flight.

    Attributes:
        kind: Its class, or whatever else makes it.
        settings: The keywords that the user has given it.
    """

    def __init__(self, make: MakeFilter, policy: Policy | None = None) -> None:
        if not callable(make):
            raise InputError(f"give a filter's class, not {make!r:.60}")
        self._make, self._policy = make, policy
        self.kind: Any = make
        self.settings: dict[str, Any] = {}
        if isinstance(make, partial) and not make.args:
            self.kind, self.settings = make.func, make.keywords
        later = list(inspect.signature(make).parameters.values())[1:]
        self._open = {
            each.name for each in later if each.default is None or each.default is each.empty
        }

    def takes(self, keyword: str) -> bool:
        """Whether its constructor names this, with no value but None."""
        return keyword in self._open and keyword not in self.settings

    def begin(self, mission: Mission, start: Floats, seeds: np.random.Generator) -> "Stage":
        offers: dict[str, Any] = {}
        if self.takes("start"):
            offers["start"] = start.copy()
        if self.takes("seed"):
            offers["seed"] = int(seeds.integers(2**63))
        if self.takes("lookahead"):
            offers["lookahead"] = Lookahead(mission, self._policy)
        made = self._make(mission, **offers)
        if not callable(getattr(made, "filter", None)):
            raise InputError(
                f"a filter has a method filter(states, actions); {made!r:.60} has none"
            )
        return Stage(mission, made, offers.get("lookahead"))


class Stage:
    """One filter in one flight. It measures the interventions, whatever the filter says of them.

    Attributes:
        changes: By follower, the reason and the size of each of the last step's interventions.
    """

    def __init__(self, mission: Mission, filter: Any, lookahead: Lookahead | None) -> None:
        self._mission, self.filter, self.lookahead = mission, filter, lookahead
        self._sizes = np.zeros(mission.followers)
        self.changes: dict[int, tuple[str, float]] = {}

    def tell(self, time: float, heard: Records) -> None:
        """Pass on the reports that have come at `time`."""
        if provides(self.filter, Reporting):
            for track in np.flatnonzero((heard["time"] == time) & (heard["error"] == 0)).tolist():
                self.filter.report(track, time, heard["place"][track].copy())

    def answer(self, measured: Floats, wanted: Floats) -> Floats:
        answer = self.filter.filter(measured.copy(), wanted.copy())
        return self._mission.team_array(answer, 3, "the filter's actions")

    def apply(self, states: Floats, measured: Floats, wanted: Floats) -> Floats:
        """The actions to fly. The true `states` say only who is in the air."""
        applied, vehicle = self.answer(measured, wanted), self._mission.world.vehicle
        changed = call(compare, None, vehicle, states, wanted, applied, self._sizes)
        self.changes = self._explained() if changed else {}
        return applied

    def _explained(self) -> dict[int, tuple[str, float]]:
        sizes = self._sizes.tolist()
        if math.inf in sizes:
            name = agent_name(sizes.index(math.inf))
            raise InputError(f"the filter's action for {name} is not finite")
        given = self.filter.reasons() if provides(self.filter, Explaining) else [None] * len(sizes)
        if not isinstance(given, list | tuple) or len(given) != len(sizes):
            raise InputError(
                f"reasons() gives a list of {len(sizes)}, one a follower, not {given!r:.60}"
            )
        return {
            follower: (str(given[follower] or _UNEXPLAINED)[:_LONGEST_REASON], size)
            for follower, size in enumerate(sizes)
            if size != 0
        }


@kernel
def compare(
    vehicle: Vehicle, states: Floats, wanted: Floats, applied: Floats, sizes: Floats
) -> bool:
    """Round `applied` as it will fly, and fill in how far it is from `wanted`, in actions.

    Only axes on which the control differs count. The size is infinite where `applied` is not
    finite, or else NaN where `wanted` is not. Returns whether any is other than 0.
    """
    changed = False
    for follower, action in enumerate(applied):
        squares = 0.0
        if not is_flying(states[follower]):
            action[0] = action[1] = action[2] = 0.0
        elif not is_finite(action):
            squares = math.inf
        else:
            asked, flown = to_control(vehicle, wanted[follower]), to_control(vehicle, action)
            squares = 0.0 if is_finite(wanted[follower]) else math.nan
            for axis in range(3):
                action[axis] = as_flown(action[axis])
                if asked[axis] != flown[axis]:
                    squares += (action[axis] - as_flown(wanted[follower, axis])) ** 2
        squares = 0.0 if squares < _ROUNDING**2 else squares
        sizes[follower] = math.sqrt(squares)
        changed |= squares != 0
    return changed
