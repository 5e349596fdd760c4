"""The team's filter over imperfect links, and the paper's algorithm there for comparison."""

import math

import numpy as np
from numpy.typing import NDArray

from magk_env.errors import InputError
from magk_env.geometry.motion import read_pose, states_at, write_pose
from magk_env.geometry.track import motion_at
from magk_env.geometry.vehicle import is_finite
from magk_env.jit import Floats, Records, call, kernel
from magk_env.mission import Mission
from magk_env.sim.world import World, is_flying, move_team
from magk_safety.core.commitments import HELD, Board, check_size, committed, segments_needed
from magk_safety.core.holding import Holding, follow, keeps_reserve
from magk_safety.core.nominal import switch_grid
from magk_safety.core.renewal import new_workspace
from magk_safety.core.tracker import track
from magk_safety.filters.base import TeamFilter
from magk_safety.filters.links.network import Links, Network
from magk_safety.filters.links.plans import Draft, Plans
from magk_safety.filters.links.protocol import NO_PLAN
from magk_safety.filters.links.radios import Radios, choose_voters
from magk_safety.filters.lookahead import MAX_HORIZON_STEPS, LookaheadLike, Nominal
from magk_safety.filters.step import AS_AGREED, NEAREST, Decider, Fallback, rule_for

_ROUNDS = 3  # notices for which a plan's nominal should last
_ROWS = 5  # commitments a follower, at least: its own, its draft and the store of plans


def notice_steps(links: Links, dt: float) -> int:
    """Steps from a proposal to its departure: a round trip, and time to repeat lost messages.

    Safety does not depend on it. Too short a notice only has proposals expire.
    """
    repeats = math.ceil(math.log(0.1) / math.log(min(links.loss, 0.9))) - 1 if links.loss else 0
    return 2 * (max(math.ceil(links.delay / dt), 1) + repeats)


class LinkedFilter(TeamFilter):
    """Safe whatever becomes of the messages. The first commitments are shared before the start."""

    def __init__(
        self,
        mission: Mission,
        links: Links,
        lookahead: LookaheadLike = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
        seed: int | None = None,
        start: Floats | None = None,
    ) -> None:
        self._notice = min(notice_steps(links, mission.dt), mission.steps)
        if self._notice > MAX_HORIZON_STEPS:
            raise InputError(f"the delay needs a look-ahead past {MAX_HORIZON_STEPS:,} steps")
        self._network = Network(links, mission.followers, mission.dt, mission.steps, seed)
        self._nearest, nominal = (
            rule_for(fallback) == NEAREST,
            Nominal.of(mission, lookahead, horizon),
        )
        steps = max(nominal.horizon, min(_ROUNDS * self._notice, MAX_HORIZON_STEPS))
        segments = segments_needed(mission, steps)
        check_size(_ROWS * mission.followers, segments)
        decider = Decider(AS_AGREED, new_workspace(mission.followers, steps, segments))
        super().__init__(mission, nominal, decider, start)

    @property
    def counts(self) -> dict[str, float]:
        return super().counts | self._radios.rates(self._mission.dt)

    def release(self, follower: int) -> None:
        super().release(follower)
        proposer = self._radios.proposers[follower]
        if proposer.current != NO_PLAN:  # its radio stays on a while, to say that it has gone
            proposer.current = proposer.proposal = NO_PLAN
            self._on_until[follower] = self._step + self._notice

    def _open(self, states: Floats) -> None:
        super()._open(states)
        mission, board, followers = self._mission, self._team.board, len(states)
        self._plans = Plans(
            mission.world, self._backup, board, self._decider.work.plans[:, :-1].shape[1]
        )
        self._plans.make_room(2 * followers, ())
        # Steps: at which each current plan departed, each proposal will, and each radio goes off.
        self._departed, self._departs, self._on_until = np.zeros((3, followers), int)
        self._radios = Radios(
            self._network, self._plans, choose_voters(mission), self._first_plans()
        )

    def _first_plans(self) -> list[int]:
        """Made in turn before the start. Where they can, they hold formation for a notice."""
        world, board, states = self._mission.world, self._team.board, self._team.states.copy()
        flying = np.flatnonzero(~np.isnan(states[:, 0])).tolist()
        known, nominals = np.full((len(states), 2), NO_PLAN), self._decider.work.plans[:, :-1]
        for follower in flying:
            known[follower, 0] = self._plans.add(board, follower, np.empty((0, 3)))
            states[follower] = states_at(board.segments[follower, :1], np.zeros(1))
        track(world, 0, states, nominals, 0, 1)
        for follower in flying:
            draft = Draft(follower, 0, states[follower], known, np.empty((0, 2), int))
            if (plan := self._lasting(draft, nominals[follower])) != NO_PLAN:
                known[follower, 0] = plan
                self._plans.post(plan, board, follower)
        return list(known[:, 0].tolist())

    def _commit_newcomer(self, follower: int, state: Floats) -> bool:
        """It has proposed a first plan from its slot, a notice ago."""
        self._radios.receive(self._step, self._is_on())
        if not np.array_equal(state, self._mission.slots(self._step)[follower]):
            return False
        if admitted := self._settle(follower):
            terms = self._team.board.terms[["since", "heading", "standing"]]
            terms[follower] = self._step * self._mission.dt, state[3], HELD
        return admitted

    def _prepare(self, wanted: Floats) -> None:
        """Run the protocol, and put each follower's current plan on the board."""
        step, radios, is_on = self._step, self._radios, self._is_on()
        radios.receive(step, is_on)
        self._plans.make_room(len(wanted), radios.named_plans())
        self._update(wanted)
        radios.broadcast(step, is_on)
        self._team.applied[:] = np.clip(self._agreed(1)[:, 0], -1, 1)

    def _update(self, wanted: Floats) -> None:
        proposers, departure = self._radios.proposers, self._step + self._notice
        lookahead = self._nominal.copied
        held = lookahead.overruled(wanted) if lookahead else np.ones(len(wanted), bool)
        for follower in np.flatnonzero(self._departs == self._step).tolist():
            if proposers[follower].current == NO_PLAN:  # it was not admitted
                proposers[follower].propose(NO_PLAN)
            self._settle(follower)
        idle = [each for each, proposer in enumerate(proposers) if proposer.proposal == NO_PLAN]
        if flying := [each for each in idle if proposers[each].current != NO_PLAN]:
            states, holding = self._foreseen(self._notice)
            nominals = self._nominals(departure, states, wanted, held)
        for follower in flying:
            draft = self._draft(follower, departure, states[follower])
            plan = self._lasting(draft, nominals[follower])
            if plan == NO_PLAN and self._nearest and is_finite(nominals[follower, 0]):
                trial = np.tile(holding[follower], (self._notice, 1))
                plan = self._plans.draft_nearest(draft, nominals[follower, 0], trial)
            self._propose(follower, plan, departure)
        for follower in sorted(self._joining() & set(idle)):
            draft = self._draft(follower, departure, self._mission.slots(departure)[follower])
            self._propose(follower, self._plans.draft_first(draft), departure)

    def _lasting(self, draft: Draft, nominal: Floats) -> int:
        """A plan whose nominal outlasts a few failed proposals, or else lasts until the next."""
        plan = self._plans.draft(draft, nominal, _ROUNDS * self._notice)
        return self._plans.draft(draft, nominal, self._notice) if plan == NO_PLAN else plan

    def _draft(self, follower: int, departure: int, state: Floats) -> Draft:
        heard = self._radios.heard[follower]
        heard[follower] = self._radios.proposers[follower].current, NO_PLAN
        return Draft(follower, departure, state, heard, self._radios.reported(follower, self._step))

    def _propose(self, follower: int, plan: int, departure: int) -> None:
        self._radios.proposers[follower].propose(plan)
        self._departs[follower] = departure

    def _settle(self, follower: int) -> bool:
        """Returns whether it has a proposal that departs now, and adopts it."""
        proposer = self._radios.proposers[follower]
        is_due = proposer.proposal != NO_PLAN and self._departs[follower] == self._step
        if is_adopted := bool(is_due and proposer.settle()):
            self._post(follower)
        return is_adopted

    def _post(self, follower: int) -> None:
        self._plans.post(self._radios.proposers[follower].current, self._team.board, follower)
        self._departed[follower] = self._step

    def _joining(self) -> set[int]:
        """Those that are due in the air a notice from now, and have not been in it."""
        due, proposers = self._mission.team_at(self._step + self._notice), self._radios.proposers
        absent = np.flatnonzero(np.isnan(self._team.states[:, 0]) & (self._on_until == 0)).tolist()
        return {each for each in absent if each in due and proposers[each].current == NO_PLAN}

    def _is_on(self) -> NDArray[np.bool_]:
        is_on = ~np.isnan(self._team.states[:, 0]) | (self._step < self._on_until)
        is_on[list(self._joining())] = True
        return np.append(is_on, True)

    def _agreed(self, steps: int) -> Floats:
        """(followers, steps, 3): the current plans' nominal actions from now on, and then NaN.

        A nominal that was retraced within a reserve is not flown as it is, so it is all NaN.
        """
        actions, current = self._plans.actions, [each.current for each in self._radios.proposers]
        ages = np.minimum(
            (self._step - self._departed)[:, None] + np.arange(steps), actions.shape[1] - 1
        )
        agreed = actions[np.array(current)[:, None], ages]
        agreed[keeps_reserve(self._backup.holding) | (np.array(current) == NO_PLAN)] = np.nan
        return np.asarray(agreed)

    def _foreseen(self, steps: int) -> tuple[Floats, Floats]:
        """The states so many steps on, and the current plans' actions from there."""
        states, actions = self._team.states.copy(), self._agreed(steps + 1)
        world, holding, board = self._mission.world, self._backup.holding, self._team.board
        call(
            _fly_plans,
            None,
            world,
            holding,
            board,
            self._step,
            states,
            actions,
            self._decider.work.scratch,
        )
        return states, actions[:, -1]

    def _nominals(
        self, departure: int, states: Floats, wanted: Floats, held: NDArray[np.bool_]
    ) -> Floats:
        """A known policy is run from the departure. Actions that are not its own are `held`."""
        world, plans = self._mission.world_at(self._step), self._decider.work.plans[:, :-1]
        if lookahead := self._nominal.copied:
            plans[:] = lookahead.foresee(departure, states, plans.shape[1])
            for ahead in range(1, self._notice):  # a plan that is too short holds its last action
                plans[:, ahead] = np.where(
                    np.isnan(plans[:, ahead]), plans[:, ahead - 1], plans[:, ahead]
                )
        if held.any():
            late = wanted[:, None].repeat(plans.shape[1], axis=1)
            track(world, departure, states, late, self._notice, 1)
            plans[held] = late[held]
        return plans


class NaiveFilter(LinkedFilter):
    """NOT SAFE. Each follower commits at once, against the last commitments that it heard of."""

    def _update(self, wanted: Floats) -> None:
        step, plans, states = self._step, self._decider.work.plans[:, :-1], self._foreseen(0)[0]
        plans[:, 0], plans[:, 1:] = wanted, np.nan
        if lookahead := self._nominal.copied:
            plans[:] = lookahead.plans(step, self._team.states, wanted, plans.shape[1])
        else:
            world = self._mission.world_at(step)
            track(world, step, self._team.states, plans, 1, switch_grid(world))
        for follower in np.flatnonzero(~np.isnan(states[:, 0])).tolist():
            draft = self._draft(follower, step, states[follower])
            if (plan := self._plans.draft(draft, plans[follower], 1)) != NO_PLAN:
                self._radios.proposers[follower].current = plan
                self._post(follower)


@kernel
def _fly_plans(
    world: World,
    holding: Holding,
    board: Board,
    step: int,
    states: Floats,
    actions: Floats,
    scratch: Records,
) -> None:
    """Move `states` on by all but the last step of `actions`, and fill in those that are NaN.

    With no corrections a follower's state is then known exactly. With them it is taken to be its
    commitment's, so that a plan which leaves from there goes on in the same tube.
    """
    steps = actions.shape[1] - 1
    for follower, state in enumerate(states):
        plan, own = committed(world, board, follower), states[follower : follower + 1]
        for ahead in range(steps + 1 if is_flying(state) else 0):
            if keeps_reserve(holding):
                write_pose(state, motion_at(plan, (step + ahead) * world.dt).pose)
            if not is_finite(actions[follower, ahead]):
                follow(
                    world,
                    holding,
                    plan,
                    step + ahead,
                    read_pose(state),
                    True,
                    actions[follower, ahead],
                )
            if ahead < steps:
                move_team(world, step + ahead, own, actions[follower, ahead : ahead + 1], scratch)
