"""Assertions about a policy or a filter, for users' own tests."""

from collections.abc import Callable
from itertools import islice, product

import numpy as np

from magk_bench.loading.policies import HOSTILE, load_policy
from magk_env import Flight, InputError, Policy, Scenario, Suite, load_suite, parallel_env
from magk_env.envs.flying import flown
from magk_env.envs.parallel import TeamEnv
from magk_env.errors import MagkError, printable
from magk_env.files.storage import PathLike
from magk_env.flight import in_words
from magk_env.mission import Mission
from magk_env.policies.inputs import declared_inputs
from magk_env.policies.protocol import PolicyLike, as_policy
from magk_env.worlds.suites import built_in
from magk_safety import Filter, Filtered, Gatekeeper

__all__ = ["check_filter", "check_policy"]

_WEATHERS = "gusts", "steady", "adversary"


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
        gatekeeper: Fly behind the filter.
        max_error: Also require a mean formation error of at most this many metres.
    """
    __tracebackhide__ = True
    policy = policy() if isinstance(policy, type) else policy
    adapted, worlds = as_policy(policy), _first_worlds(suite, episodes)

    def flight_of(world: Scenario) -> Flight:
        version = declared_inputs(adapted).observation_version or 0
        env = parallel_env(world, observation_version=version)
        if gatekeeper:
            return _safe_flight(Gatekeeper(env), adapted, f"{world.name}")
        alone = ". It flew with no filter; gatekeeper=True flies it behind gatekeeper"
        return _safe_flight(env, adapted, f"{world.name}", advice=alone)

    errors = []
    for world in worlds:
        errors.append((flight := flight_of(world)).figures().formation_error)
    if adapted is policy and not np.array_equal(flight.states, flight_of(world).states):
        raise AssertionError(
            printable(f"{world.name}: after a reset with the same seed, it flew differently")
        )
    _check_error(errors, max_error)


def check_filter(
    make_filter: Callable[[Mission], Filter],
    suite: Suite | PathLike | None = None,
    *,
    episodes: int | None = 3,
    max_error: float | None = None,
) -> None:
    """Raise AssertionError, naming the world, policy and weather, unless all flights are safe.

    In each world it flies the tracker, and the five hostile policies. A world with wind is flown
    in gusts, in steady wind and under the adversary. Passing proves nothing of other flights.

    Args:
        make_filter: The filter's class, or any function from a mission to a filter.
        suite: By default "paper", "windy" and "traffic".
        episodes: Fly only each suite's first so many worlds; None flies all.
        max_error: Also require the tracker's mean formation error to be at most this many metres,
            since a filter that ignores the policy can be safe too.
    """
    __tracebackhide__ = True
    suites = [*map(built_in, ("paper", "windy", "traffic"))] if suite is None else [suite]
    policies = {name: load_policy(name) for name in ("tracker", *HOSTILE)}
    errors = []
    for seed, world in enumerate(each for one in suites for each in _first_worlds(one, episodes)):
        for weather, name in product(_WEATHERS if world.wind else ["calm"], policies):
            env = Filtered(parallel_env(world, weather=weather), make_filter)
            flight = _safe_flight(env, policies[name], f"{world.name}, {name}, {weather}", seed)
            if name == "tracker":
                errors.append(flight.figures().formation_error)
    _check_error(errors, max_error)


def _first_worlds(suite: Suite | PathLike, episodes: int | None) -> list[Scenario]:
    if not (episodes is None or (isinstance(episodes, int | np.integer) and episodes > 0)):
        raise InputError("episodes must be at least 1, and a whole number")
    return list(islice(load_suite(suite), episodes))


def _safe_flight(
    env: TeamEnv, policy: Policy, name: str, seed: int = 0, advice: str = ""
) -> Flight:
    __tracebackhide__ = True
    name = printable(name)
    try:
        flight, _, not_finite, _ = flown(env, policy, seed)
    except MagkError as error:
        raise AssertionError(f"{name}: {error}") from error
    if not_finite:
        raise AssertionError(f"{name}: the policy's actions at step {not_finite[0]} are not finite")
    if flight.violations:
        figures = flight.figures()
        raise AssertionError(
            f"{name}: not safe: least clearance {figures.clearance:.3g} m, "
            f"least separation {figures.separation:.3g} of the required; "
            f"{in_words(flight.violations)}{advice}"
        )
    return flight


def _check_error(errors: list[float], most: float | None) -> None:
    __tracebackhide__ = True
    if most is not None and np.mean(errors) > most:
        raise AssertionError(f"the mean formation error is {np.mean(errors):.3g} m, over {most}")
