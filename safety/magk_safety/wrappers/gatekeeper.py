"""Gatekeeper as a PettingZoo wrapper."""

import inspect
from functools import partial
from typing import Any, Literal

from pettingzoo import AECEnv

from magk_env.envs.aec import Aec
from magk_env.envs.parallel import FormationEnv, TeamEnv
from magk_env.jit import Floats
from magk_env.policies.protocol import PolicyLike
from magk_safety.filters.choice import gatekeeper
from magk_safety.filters.links.network import Links
from magk_safety.filters.lookahead import checked_lookahead
from magk_safety.filters.step import Fallback, rule_for
from magk_safety.wrappers.filtered import Filtered


class Gatekeeper(Filtered):
    """Keeps every follower safe, whatever actions it is given: `Filtered` with `SafetyFilter`.

    An action is flown as it is if a checked way back onto the leader's path exists after it.
    Otherwise, and for NaN or infinity, the follower flies the way back that it already holds.
    Infos gain `intervened` and `applied_action`, and with wind or noise `lapsed`: whether the
    states before that step showed the bounds to be broken.

    Args:
        env: From `magk_env.parallel_env`.
        lookahead, horizon, fallback: As for `SafetyFilter`.
        links: Pass commitments over these, seeded by `reset`. Actions then take effect late,
            except those of the `lookahead` policy, which are foreseen.
        record: Keep the commitments in the flight, for `magk_env.show` to draw. It is slower.

    Raises:
        NoGuaranteeError: From `reset`, if a follower has no first commitment.
    """

    def __init__(
        self,
        env: TeamEnv,
        lookahead: PolicyLike | Literal["tracker"] | None = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
        links: Links | None = None,
        record: bool = False,
    ) -> None:
        checked_lookahead(lookahead, horizon)  # now, and not at the first reset
        rule_for(fallback)
        make = gatekeeper(links, horizon=horizon, fallback=fallback)
        if isinstance(lookahead, str):
            make, lookahead = partial(make, lookahead=lookahead), None
        super().__init__(env, make, lookahead, record)


def gatekeepers_own(options: dict[str, Any]) -> dict[str, Any]:
    """Take its arguments out of those of an environment that it is to go around."""
    names = [*inspect.signature(Gatekeeper).parameters][1:]
    return {name: options.pop(name) for name in names if name in options}


def safe_parallel_env(**options: Any) -> Gatekeeper:
    own = gatekeepers_own(options)
    return Gatekeeper(FormationEnv(**options), **own)


def safe_env(**options: Any) -> AECEnv[str, Floats, Any]:
    return Aec(safe_parallel_env(**options))
