"""Gatekeeper's choice of what follows the given action in a nominal, and for how long."""

from numbers import Real
from typing import Literal, NamedTuple, Self, TypeAlias

from magk_env.errors import InputError
from magk_env.geometry.vehicle import turn_limit
from magk_env.mission import Mission
from magk_env.policies.lookahead import Lookahead
from magk_env.policies.protocol import Policy, PolicyLike, as_policy
from magk_safety.core.commitments import segments_needed
from magk_safety.core.holding import ramp_steps
from magk_safety.core.nominal import switch_grid
from magk_safety.core.renewal import Workspace, new_workspace

LookaheadLike: TypeAlias = Lookahead | PolicyLike | Literal["tracker"] | None

HORIZON = 3.0  # turn radii / top speed: 30 s in the paper's world
LONGEST_PLAN = 10.0  # likewise, of a policy's own
MAX_HORIZON_STEPS = 20_000


def checked_lookahead(
    lookahead: LookaheadLike, horizon: float | None
) -> Lookahead | Policy | str | None:
    if horizon is not None and not (
        isinstance(horizon, Real) and horizon < 1e12 and not horizon < 0
    ):
        raise InputError(f"horizon is a number of seconds from 0 to 1e12, not {horizon!r:.40}")
    if isinstance(lookahead, str) and lookahead != "tracker":
        raise InputError(f"lookahead is a policy, 'tracker' or None, not {lookahead!r}")
    return lookahead if isinstance(lookahead, Lookahead | str | None) else as_policy(lookahead)


def _steps(mission: Mission, horizon: float | None, default: float) -> int:
    if horizon is None:
        return min(
            max(round(default / turn_limit(mission.world.vehicle) / mission.dt), 1),
            MAX_HORIZON_STEPS,
        )
    if (steps := horizon / mission.dt) > MAX_HORIZON_STEPS:
        raise InputError(
            f"a horizon of {steps:,.6g} steps is past the limit of {MAX_HORIZON_STEPS:,}"
        )
    return max(round(steps), 1)


class Nominal(NamedTuple):
    """Lengths are in steps."""

    horizon: int  # of the tracker's look-ahead, or of a rollout
    longest: int  # of any nominal
    always: bool  # whether the tracker looks ahead at every step
    lookahead: Lookahead | None

    @classmethod
    def of(cls, mission: Mission, lookahead: LookaheadLike, horizon: float | None) -> Self:
        source, steps = checked_lookahead(lookahead, horizon), _steps(mission, horizon, HORIZON)
        if isinstance(source, str | None):
            return cls(steps, steps, source is not None, None)
        plans = source if isinstance(source, Lookahead) else Lookahead(mission, source)
        return cls(steps, _steps(mission, horizon, LONGEST_PLAN), False, plans)

    @property
    def copied(self) -> Lookahead | None:
        """The look-ahead, if its policy may be copied."""
        return self.lookahead if self.lookahead and self.lookahead.may_copy else None

    @property
    def steps(self) -> int:
        """To ask of the look-ahead."""
        return self.longest if self.lookahead and self.lookahead.is_planned else self.horizon

    def segments(self, mission: Mission) -> int:
        """For a candidate. The tracker holds each action until the next switch that is tried."""
        is_held = not (self.lookahead or ramp_steps(mission))
        held = self.horizon // switch_grid(mission.world) + 3
        return segments_needed(mission, min(held, self.horizon) if is_held else self.longest)

    def workspace(self, followers: int, segments: int) -> Workspace:
        return new_workspace(followers, self.longest, segments, self.horizon, self.always)
