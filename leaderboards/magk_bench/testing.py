"""An assertion about a policy, for users' own tests."""

from itertools import islice

import numpy as np

from magk_env import Flight, InputError, Policy, Scenario, Suite, fly, load_suite, parallel_env
from magk_env.compiled import Floats
from magk_env.errors import MagkError
from magk_env.files.flight import in_words
from magk_env.files.storage import PathLike
from magk_env.mission import Mission, Snapshot, as_numbers
from magk_env.policy import PolicyLike, as_policy
from magk_safety import Gatekeeper

__all__ = ["check_policy"]


def check_policy(
    policy: PolicyLike | type,
    suite: Suite | PathLike = "paper",
    *,
    episodes: int | None = None,
    gatekeeper: bool = False,
    max_error: float | None = None,
) -> None:
    """Raise AssertionError, naming the world, unless the policy is well-formed and safe.

    Well-formed means that its actions are finite and of the right shape, and that a seeded reset
    gives the same flight again. A plain function has no reset, so it may be random.

    Args:
        policy: A class is called with no arguments.
        episodes: Fly only the suite's first so many worlds.
        gatekeeper: Fly behind the filter, one step at a time.
        max_error: Also require a mean formation error of at most this many metres.
    """
    __tracebackhide__ = True
    worlds = list(islice(load_suite(suite), episodes))
    if not worlds:
        raise InputError("episodes must be at least 1")
    policy = policy() if isinstance(policy, type) else policy
    pilot, errors = as_policy(policy), []

    def flight_of(world: Scenario) -> Flight:
        env = parallel_env(world)
        try:
            return fly(Gatekeeper(env) if gatekeeper else env, _Finite(pilot))
        except MagkError as error:
            raise AssertionError(f"{world.name}: {error}") from error

    for world in worlds:
        flight = flight_of(world)
        figures = flight.figures()
        if not figures.safe:
            raise AssertionError(
                f"{world.name}: not safe: least clearance {figures.clearance:.3g} m, "
                f"least separation {figures.separation:.3g} of the required; "
                f"{in_words(flight.violations)}"
            )
        errors.append(figures.formation_error)
    if pilot is policy and not np.array_equal(flight.states, flight_of(world).states):
        raise AssertionError(f"{world.name}: after a reset with the same seed, it flew differently")
    if max_error is not None and np.mean(errors) > max_error:
        raise AssertionError(
            f"the mean formation error is {np.mean(errors):.3g} m, over {max_error}"
        )


class _Finite:
    """Gatekeeper would cover for NaN, but a policy that gives it is still at fault."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def reset(self, mission: Mission, seed: int) -> None:
        self._policy.reset(mission, seed)

    def act(self, team: Snapshot) -> Floats:
        actions = as_numbers(self._policy.act(team), "the policy's actions")
        if not np.isfinite(actions).all():
            raise InputError(f"the policy's actions at step {team.step} are not finite")
        return actions
