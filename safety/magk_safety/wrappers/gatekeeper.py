"""Gatekeeper as a PettingZoo wrapper."""

import math
from collections.abc import Mapping
from typing import Any

from pettingzoo import AECEnv

from magk_env.envs.aec import Aec
from magk_env.envs.parallel import FormationEnv, Infos, Observations, StepResult, TeamEnv
from magk_env.envs.seeding import generator
from magk_env.envs.supervision import Committing
from magk_env.errors import InputError, checked_flag
from magk_env.jit import Floats
from magk_env.mission import Mission
from magk_env.protocols import provides
from magk_safety.filters.announcing import Answer
from magk_safety.filters.base import TeamFilter
from magk_safety.filters.batch import first_board
from magk_safety.filters.commitment import Commitment
from magk_safety.filters.links.filter import LinkedFilter, NaiveFilter
from magk_safety.filters.links.network import Links, as_links
from magk_safety.filters.single import Fallback, SafetyFilter, rule_for
from magk_safety.lookahead.rollout import Lookahead, checked_lookahead
from magk_safety.wrappers.filtered import Filtered
from magk_safety.wrappers.supervisor import GatekeeperSupervisor

_MOST_RECORDED = 6000  # commitments in a flight; a longer one has them at every few steps


class Gatekeeper(Filtered[TeamFilter]):
    """Keeps every follower safe, whatever actions it is given.

    An action is flown as it is if a checked way back onto the leader's path exists after it.
    Otherwise, and for NaN or infinity, the follower flies the way back that it already holds.
    Infos gain `intervened` and `applied_action`, and with wind or noise `lapsed`: whether the
    states before that step showed the bounds to be broken. Wrappers that change actions go outside
    this one.

    Args:
        env: From `magk_env.parallel_env`.
        lookahead, horizon, fallback: As for `SafetyFilter`.
        links: Pass commitments over these, seeded by `reset`. Actions then take effect late,
            except those of the `lookahead` policy, which are foreseen.
        record: Keep the commitments in the flight, for `magk_env.show` to draw. It is slower.

    Raises:
        NoGuaranteeError: From `reset`, if a follower has no first commitment. From `step`, before
            anything unchecked flies, if a wrapper inside this one changes or repeats an action.
    """

    def __init__(
        self,
        env: TeamEnv,
        lookahead: Lookahead = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
        links: Links | None = None,
        record: bool = False,
    ) -> None:
        super().__init__(env, self._make_filter)
        checked_lookahead(lookahead, horizon)
        rule_for(fallback)
        self._links, self._link_seeds = as_links(links), generator()
        self._settings = lookahead, horizon, fallback
        self._record = checked_flag("record", record)
        self._base.curriculum.draws.require(first_board)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        if seed is not None:
            self._link_seeds = generator(seed, 2)
        result = super().reset(seed, options)
        self._supervisor = self._base.supervisor = GatekeeperSupervisor(self._base, self._filter)
        self._supervisor.rollouts.shown(result[0])
        self._report_lapses(result[1])
        return result

    def _make_filter(self, mission: Mission) -> TeamFilter:
        if self._links:
            return self._over_links(LinkedFilter, mission, self._links)
        return SafetyFilter(mission, *self._settings, self._base.episode.measured)

    def _over_links(self, kind: type[LinkedFilter], mission: Mission, links: Links) -> TeamFilter:
        seed = int(self._link_seeds.integers(2**63))
        return kind(mission, *self._settings, links, seed, self._base.episode.measured)

    def _decide(self, gate: TeamFilter, states: Floats, wanted: Floats) -> Floats:
        self._supervisor.rollouts.given(wanted)
        return gate.decide(states, wanted)

    def _fly(self, applied: Floats) -> StepResult:
        # If this step fails, the filter is ahead of the flight, and only a reset mends that.
        running, self._running = self._running, None
        if self._record:
            self._note_commitments()
        self._supervisor.actions.clear(applied)
        result = super()._fly(applied)
        self._supervisor.flown(result[0])
        self._running = running
        self._report_lapses(result[4])
        return result

    def _note_commitments(self) -> None:
        episode, mission = self._base.episode, self._base.mission
        if episode.step % math.ceil(mission.steps * mission.followers / _MOST_RECORDED) == 0:
            episode.commitments[episode.step] = self._supervisor.sketch()

    def _report_lapses(self, infos: Infos) -> None:
        if self._base.pool.disturbed:
            lapsed = self._filter.lapsed()
            for agent, info in infos.items():
                info["lapsed"] = lapsed[self._base.indices[agent]]

    def announce(self, track: Mapping[str, Any]) -> Answer:
        """As for `SafetyFilter`. The episode then has the track too, and its flight records it."""
        gate = self._filter
        if not isinstance(gate, SafetyFilter):
            raise InputError("over imperfect links, all traffic must be in the scenario")
        if self._base.supervisor is not self._supervisor or provides(self.env, Committing):
            raise InputError(
                "with one Gatekeeper inside another, all traffic must be in the scenario"
            )
        if answer := gate.announce(track):
            self._base.episode.mission = gate.mission
        return answer

    def commitments(self) -> dict[str, Commitment]:
        """The present commitment of each agent in the air."""
        pairs = zip(self._base.possible_agents, self._filter.commitments(), strict=True)
        return {agent: commitment for agent, commitment in pairs if commitment}


class NaiveGatekeeper(Gatekeeper):
    """NOT SAFE: the paper's algorithm on stale commitments, to show what `links` can do to it."""

    def _make_filter(self, mission: Mission) -> TeamFilter:
        return self._over_links(NaiveFilter, mission, self._links or Links())


def safe_parallel_env(
    lookahead: Lookahead = None,
    horizon: float | None = None,
    fallback: Fallback = "commitment",
    links: Links | None = None,
    record: bool = False,
    **options: Any,
) -> Gatekeeper:
    return Gatekeeper(FormationEnv(**options), lookahead, horizon, fallback, links, record)


def safe_env(**options: Any) -> AECEnv[str, Floats, Any]:
    return Aec(safe_parallel_env(**options))
