"""Gatekeeper's choice of what follows the given action in a nominal, and for how long."""

from numbers import Real
from typing import Literal, NamedTuple, Self, TypeAlias

from magk_env.errors import InputError
from magk_env.geometry.vehicle import turn_limit
from magk_env.mission import Mission
from magk_env.policies.lookahead import Lookahead
from magk_env.policies.protocol import Policy, PolicyLike, as_policy

LookaheadLike: TypeAlias = Lookahead | PolicyLike | Literal["tracker"] | None

HORIZON = 3.0  # turn radii / top speed: 30 s in the paper's world
MAX_HORIZON_STEPS = 20_000


def checked_lookahead(
    lookahead: LookaheadLike, horizon: float | None
) -> Lookahead | Policy | str | None:
    if horizon is not None and not (
        isinstance(horizon, Real) and horizon < 1e12 and not horizon < 0
    ):
        raise InputError(f"horizon is a number of seconds from 0 to 1e12, not {horizon!r:.40}")
    if lookahead is None and horizon:
        raise InputError("a horizon needs a lookahead: a policy, or 'tracker'")
    if isinstance(lookahead, str) and lookahead != "tracker":
        raise InputError(f"lookahead is a policy, 'tracker' or None, not {lookahead!r}")
    return lookahead if isinstance(lookahead, Lookahead | str | None) else as_policy(lookahead)


def horizon_steps(mission: Mission, horizon: float | None) -> int:
    seconds = HORIZON / turn_limit(mission.world.vehicle) if horizon is None else horizon
    steps = seconds / mission.dt
    if steps > MAX_HORIZON_STEPS:
        raise InputError(
            f"a horizon of {steps:,.6g} steps is past the limit of {MAX_HORIZON_STEPS:,}"
        )
    return max(round(steps), 1)


class Nominal(NamedTuple):
    steps: int
    lookahead: Lookahead | None  # the policy's plans; with none, the tracker's

    @classmethod
    def of(cls, mission: Mission, lookahead: LookaheadLike, horizon: float | None) -> Self:
        source = checked_lookahead(lookahead, horizon)
        steps = 1 if source is None else horizon_steps(mission, horizon)
        if isinstance(source, str | None):
            return cls(steps, None)
        return cls(steps, source if isinstance(source, Lookahead) else Lookahead(mission, source))

    @property
    def tracks(self) -> bool:
        """Whether the built-in tracker is to complete the plans."""
        return self.steps > 1 and not self.lookahead
