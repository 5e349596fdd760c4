"""What each aircraft sends and has heard. The leader's radio comes after the followers'."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from magk_env.jit import Integers
from magk_env.mission import Mission
from magk_safety.filters.links.network import Network
from magk_safety.filters.links.plans import Plans
from magk_safety.filters.links.protocol import NO_PLAN, Proposer, Status, Voter

VOTERS = 3
# Bytes: a sender and a step; a plan's departure, first state, merge and lag; each of its segments'
# duration and control; and the departure by which a vote names a proposal.
_HEADER, _PLAN, _SEGMENT, _VOTE = 8, 52, 32, 4


# For each follower whose proposal was just refused: who is in its way, and with what status.
_InTheWay: TypeAlias = dict[int, tuple[int, Status]]


class _Votes(NamedTuple):
    acknowledged: tuple[int, ...]
    in_the_way: _InTheWay


class _Sent(NamedTuple):
    statuses: list[Status]
    votes: dict[int, _Votes]


def choose_voters(mission: Mission) -> list[int]:
    """The leader and the two followers that stay longest; or a lone follower, by itself."""
    scenario, presence = mission.scenario, Counter[int]()
    phases = list(scenario.formations())
    ends = [time for time, _, _ in phases[1:]] + [np.inf]
    for (start, _, team), end in zip(phases, ends, strict=True):
        presence.update(dict.fromkeys(team, max(min(end, mission.leader.duration) - start, 0)))
    longest = sorted(range(mission.followers), key=lambda follower: -round(presence[follower], 6))
    return [*longest[: VOTERS - 1], mission.followers] if mission.followers > 1 else longest


class Radios:
    """Carries the protocol's messages. No aircraft reads anything of another but what arrives.

    Attributes:
        proposers: One a follower.
        heard: (followers, followers, 2): the plans in the newest status that each has of each.
    """

    def __init__(
        self, network: Network, plans: Plans, voters: list[int], firsts: Sequence[int]
    ) -> None:
        self._network, self._plans, followers = network, plans, len(firsts)
        self.proposers = [Proposer(plan, len(voters)) for plan in firsts]
        self._voters = {radio: Voter(firsts) for radio in voters}
        self._in_the_way: dict[int, _InTheWay] = {radio: {} for radio in voters}
        self.heard = np.tile([(plan, NO_PLAN) for plan in firsts], (followers, 1, 1))
        self._newest = np.full((followers, followers), -1)  # the step of each of those
        # For each follower, by plan: its owner, and the step until which it is avoided.
        self._reported: list[dict[int, tuple[int, int]]] = [{} for _ in firsts]
        self._sent: dict[int, _Sent] = {}
        self._listed = np.full((network.span, followers, 2), NO_PLAN)  # the same plans, as an array
        self._totals = Counter[str]()

    def receive(self, step: int, is_on: NDArray[np.bool_]) -> None:
        """Act on the messages that arrive at this step. A second call finds none."""
        arrivals = np.where(is_on[:, None], self._network.deliver(step), -1)
        receivers, senders = np.nonzero(arrivals[:-1, :-1] > self._newest)
        self._newest[receivers, senders] = steps = arrivals[receivers, senders]
        self.heard[receivers, senders] = self._listed[steps % self._network.span, senders]
        for radio, voter in self._voters.items():
            for sender, sent in _arrived(arrivals[radio, :-1]):
                status = self._sent[sent].statuses[sender]
                if (other := voter.hear(sender, status, self._plans.find_conflict)) is not None:
                    self._in_the_way[radio][sender] = other, voter.held[other]
            for follower, sent in _arrived(arrivals[:-1, radio]):
                self._hear_votes(step, follower, radio, self._sent[sent].votes[radio])

    def broadcast(self, step: int, is_on: NDArray[np.bool_]) -> None:
        statuses = [proposer.status(step) for proposer in self.proposers]
        votes = {
            radio: _Votes(voter.votes(), self._in_the_way[radio])
            for radio, voter in self._voters.items()
            if is_on[radio]
        }
        self._in_the_way = {radio: {} for radio in self._voters}
        self._sent[step] = _Sent(statuses, votes)
        self._sent.pop(step - self._network.span, None)
        self._listed[step % self._network.span] = listed = np.array(statuses)[:, 1:]
        self._network.broadcast(step, is_on)
        self._count(listed[is_on[:-1]], list(votes.values()))

    def reported(self, follower: int, step: int) -> Integers:
        """Rows of an owner and a plan that a voter holds, and the follower may not have heard of.

        Each is given at least once, and then for as long as its status was old. So a plan that a
        voter will hold for good, because its owner has fallen silent, costs ever fewer proposals.
        """
        plans = self._reported[follower]
        self._reported[follower] = {plan: each for plan, each in plans.items() if each[1] > step}
        return np.array([(owner, plan) for plan, (owner, _) in plans.items()], int).reshape(-1, 2)

    def named_plans(self) -> Iterator[Integers]:
        """Those that any aircraft holds, or that a message still on its way names."""
        yield from (self.heard, self._listed)
        yield np.array([proposer.status(0) for proposer in self.proposers])[:, 1:]
        relayed = [*self._in_the_way.values()]
        for sent in self._sent.values():
            yield from (np.array(votes.acknowledged) for votes in sent.votes.values())
            relayed += (votes.in_the_way for votes in sent.votes.values())
        held = (voter.held for voter in self._voters.values())
        for statuses in (
            *held,
            *([status for _, status in each.values()] for each in relayed if each),
        ):
            yield np.array(statuses)[:, 1:]
        yield np.array([plan for plans in self._reported for plan in plans], int)

    def rates(self, dt: float) -> dict[str, float]:
        """What an aircraft sends while its radio is on. A voter adds its votes to its message."""
        totals = self._totals
        if not totals["statuses"]:
            return {}
        return {
            "messages per follower and second": 1 / dt,
            "bytes per follower and second": totals["status bytes"] / totals["statuses"] / dt,
            "more bytes per voter and second": totals["vote bytes"] / max(totals["votes"], 1) / dt,
        }

    def _hear_votes(self, step: int, follower: int, radio: int, votes: _Votes) -> None:
        self.proposers[follower].hear(radio, votes.acknowledged[follower])
        if follower in votes.in_the_way:
            other, (sent, *plans) = votes.in_the_way[follower]
            self._reported[follower] |= dict.fromkeys(
                {*plans} - {NO_PLAN}, (other, 2 * step - sent)
            )

    def _count(self, listed: Integers, votes: list[_Votes]) -> None:
        relayed = [status[1:] for each in votes for _, status in {*each.in_the_way.values()}]
        own = len(votes) * _VOTE * len(self.proposers)
        self._totals.update({"statuses": len(listed), "status bytes": self._bytes(listed)})
        self._totals.update(
            {"votes": len(votes), "vote bytes": own + self._bytes(np.array(relayed, int))}
        )

    def _bytes(self, listed: Integers) -> int:
        """Of statuses, given as rows of their two plans."""
        segments = self._plans.board.terms["count"][listed[listed != NO_PLAN]]
        return int(_HEADER * len(listed) + _PLAN * len(segments) + _SEGMENT * segments.sum())


def _arrived(steps: Integers) -> Iterator[tuple[int, int]]:
    """Each radio that has a message, and the step at which that was sent."""
    return ((radio, sent) for radio, sent in enumerate(steps.tolist()) if sent >= 0)
