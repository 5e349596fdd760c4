"""The rules on which safety over links rests. docs/proofs/links.md proves them.

They know plans only by number, so that tests/safety/filters/test_protocol.py can try every order of
messages on this very code.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

NO_PLAN = -1

# The place in a list of the first plan that conflicts with one plan, or -1.
FindConflict: TypeAlias = Callable[[int, list[int]], int]


class Status(NamedTuple):
    """What a follower broadcasts at each step: the only plans that it may still fly."""

    step: int
    current: int
    proposal: int


class Voter:
    """It acknowledges a proposal that conflicts with no plan that it holds for another follower.

    Attributes:
        held: Each follower's newest status, less any proposal that was not acknowledged.
    """

    def __init__(self, firsts: Sequence[int]) -> None:
        self.held = [Status(-1, plan, NO_PLAN) for plan in firsts]

    def hear(self, sender: int, status: Status, find_conflict: FindConflict) -> int | None:
        """Returns the follower that is in the way, if it refuses a proposal."""
        if status.step <= self.held[sender].step:  # overtaken, or a repeat
            return None
        if status.proposal not in (NO_PLAN, self.held[sender].proposal):
            plans = [plan for _, current, proposal in self.held for plan in (current, proposal)]
            plans[2 * sender : 2 * sender + 2] = NO_PLAN, NO_PLAN
            if (place := find_conflict(status.proposal, plans)) >= 0:
                self.held[sender] = status._replace(proposal=NO_PLAN)
                return place // 2
        self.held[sender] = status
        return None

    def votes(self) -> tuple[int, ...]:
        """For each follower, the proposal that it has acknowledged."""
        return tuple(status.proposal for status in self.held)


class Proposer:
    """A follower. It adopts a proposal only if a majority of the voters has acknowledged it."""

    def __init__(self, first: int, voters: int) -> None:
        self.current, self.proposal, self._voters = first, NO_PLAN, voters
        self._supporters: set[int] = set()

    def status(self, step: int) -> Status:
        return Status(step, self.current, self.proposal)

    def propose(self, plan: int) -> None:
        """`plan` must be a new one."""
        self.proposal = plan
        self._supporters = set()

    def hear(self, voter: int, acknowledged: int) -> None:
        if acknowledged == self.proposal:
            self._supporters.add(voter)

    def settle(self) -> bool:
        """At the proposal's departure, adopt it or else drop it for good. Returns which."""
        is_agreed = 2 * len(self._supporters) > self._voters
        self.current, self.proposal = self.proposal if is_agreed else self.current, NO_PLAN
        return is_agreed
