"""The link protocol's rules, under every order, loss and repeat of messages in a small model.

There are two followers and three voters. Each follower makes some proposals, one after another,
and may leave. Follower 0 may send its first proposal again, in a newer status. Any message that was
ever sent may arrive at any moment, any number of times, or never. One pair of plans conflicts, and
each pair is tried in turn; more conflicts, or more followers, only make voters refuse more. No
state may have both plans of that pair current.
"""

import inspect
from collections import deque
from functools import cache
from itertools import compress, product
from types import ModuleType

import pytest

from magk_safety.filters.links import protocol
from magk_safety.filters.links.protocol import NO_PLAN, Status

VOTERS = 3
FIRSTS = 0, 10  # a follower's proposals are numbered on from its first plan


def reachable(rules, proposals, conflict, resending):
    """Each state is each follower's statuses so far, and what each voter holds and has voted."""

    def find_conflict(plan, others):
        return next((at for at, other in enumerate(others) if {plan, other} == conflict), -1)

    @cache
    def after_hearing(state, sender, status):
        voter = rules.Voter(FIRSTS)
        voter.held = list(state[0])
        voter.hear(sender, status, find_conflict)
        votes = {plan for plan in voter.votes() if plan != NO_PLAN}
        return tuple(voter.held), tuple(sorted(votes.union(state[1])))

    @cache
    def next_statuses(follower, history, votes):
        """Votes count only at a departure, so which of them arrived is chosen there."""
        _, current, proposal = history[-1]
        own = range(FIRSTS[follower] + 1, FIRSTS[follower] + 1 + proposals[follower])
        if current == NO_PLAN:
            return set()
        outcomes = {(NO_PLAN, NO_PLAN)}  # it leaves
        if proposal == NO_PLAN:
            unused = [plan for plan in own if all(plan != each.proposal for each in history)]
            outcomes |= {(current, plan) for plan in unused[:1]}
        elif proposal == 1 and resending and history[-2].proposal != proposal:
            outcomes.add((current, proposal))
        sent = [(voter, plan) for voter in range(VOTERS) for plan in votes[voter] if plan in own]
        for arrived in product([False, True], repeat=len(sent)) if proposal != NO_PLAN else ():
            proposer = rules.Proposer(current, VOTERS)
            for plan in range(own[0], proposal + 1):  # late votes reach later proposals too
                proposer.propose(plan)
                for vote in 2 * [*compress(sent, arrived)]:
                    proposer.hear(*vote)
            proposer.settle()
            outcomes.add(proposer.status(0)[1:])
        return {Status(len(history), *outcome) for outcome in outcomes}

    def successors(histories, voters):
        for follower, history in enumerate(histories):
            for status in next_statuses(follower, history, tuple(votes for _, votes in voters)):
                yield (
                    (*histories[:follower], (*history, status), *histories[follower + 1 :]),
                    voters,
                )
            for index, status in product(range(VOTERS), history):
                if (heard := after_hearing(voters[index], follower, status)) != voters[index]:
                    # Voters are alike, so their order is forgotten.
                    yield histories, tuple(sorted((*voters[:index], heard, *voters[index + 1 :])))

    histories = tuple((Status(-1, first, NO_PLAN),) for first in FIRSTS)
    start = histories, ((tuple(rules.Voter(FIRSTS).held), ()),) * VOTERS
    seen, queue = {start}, deque([start])
    while queue:
        yield (state := queue.popleft())
        fresh = set(successors(*state)) - seen
        seen |= fresh
        queue += fresh


def pairs(proposals):
    """But for the two first plans, which are checked together before the start."""
    plans = [
        range(first, first + count + 1) for first, count in zip(FIRSTS, proposals, strict=True)
    ]
    return [set(pair) for pair in product(*plans) if pair != FIRSTS]


def flown_together(rules, proposals, conflict, resending=False):
    for histories, _ in reachable(rules, proposals, conflict, resending):
        yield {history[-1].current for history in histories}


@pytest.mark.parametrize(
    ("proposals", "resending"),
    [
        ((1, 1), False),
        pytest.param((1, 1), True, marks=pytest.mark.slow),
        pytest.param((2, 1), False, marks=pytest.mark.slow),
    ],
)
def test_plans_that_conflict_are_never_current_together_and_all_others_can_be(proposals, resending):
    for conflict in pairs(proposals):
        flown = list(flown_together(protocol, proposals, conflict, resending))
        print(f"{sorted(conflict)}: {len(flown):,} states")
        assert conflict not in flown
        if conflict == {FIRSTS[0] + 1, FIRSTS[1] + 1}:
            assert all(pair in flown for pair in pairs(proposals) if pair != conflict)


RULES = {
    "a majority": ("2 * len(self._supporters) > self._voters", "len(self._supporters) > 0"),
    "one vote a voter": ("_supporters.add(voter)", "_supporters.add(object())"),
    "a vote names its proposal": ("if acknowledged == self.proposal:", "if True:"),
    "each proposal has its own votes": ("        self._supporters = set()\n", ""),
    "older messages are ignored": ("if status.step <= self.held[sender].step:", "if False:"),
    "current plans are checked": ("for plan in (current, proposal)", "for plan in (-1, proposal)"),
    "proposals are checked": ("for plan in (current, proposal)", "for plan in (current, -1)"),
    "a refusal is no vote": ("= status._replace(proposal=NO_PLAN)", "= status"),
    "first plans are held": ("Status(-1, plan, NO_PLAN)", "Status(-1, NO_PLAN, NO_PLAN)"),
}


@pytest.mark.parametrize("rule", RULES)
def test_without_any_one_rule_the_model_finds_a_conflict(rule):
    source, (old, new) = inspect.getsource(protocol), RULES[rule]
    assert source.count(old) == 1
    rules = ModuleType("without_a_rule")
    exec(source.replace(old, new), vars(rules))
    searches = [(conflict, flown_together(rules, (2, 1), conflict)) for conflict in pairs((2, 1))]
    # All pairs are searched side by side, since a flaw shows soon in one of them.
    assert any(
        next(flown, None) == conflict for _ in range(200_000) for conflict, flown in searches
    )
