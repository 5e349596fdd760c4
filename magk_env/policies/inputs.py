"""What a policy declares that it takes."""

import re
from dataclasses import dataclass

from magk_env.errors import InputError, describe
from magk_env.sim.observation import SIZES, VERSIONS, check_version


@dataclass(frozen=True, kw_only=True)
class PolicyInputs:
    """What a policy takes, as its attribute `policy_inputs`. None leaves a point undeclared.

    Args:
        team: Whether a function or a module takes all followers' observations at once, one a row,
            and gives all their actions. If not, no call holds more than one follower's.
        observation_version: `magk` flies it with this version, and `fly` refuses any other.
        memory: Whether a function or a module remembers between calls. If so, each flight has a
            new copy of it for each follower, or one for the team, and calls each copy's `reset()`
            if it has one. Otherwise it is called as it is. False vouches for that, so it is not
            checked after the flight.
    """

    team: bool | None = None
    observation_version: int | None = None
    memory: bool | None = None

    def __post_init__(self) -> None:
        for name, value in (("team", self.team), ("memory", self.memory)):
            if value not in (None, True, False):
                raise InputError(f"{name} is True or False, not {value!r:.40}")
        if self.observation_version is not None:
            check_version(self.observation_version)


def declared_inputs(policy: object) -> PolicyInputs:
    inputs = getattr(policy, "policy_inputs", PolicyInputs())
    if not isinstance(inputs, PolicyInputs):
        raise InputError(f"policy_inputs must be a magk_env.PolicyInputs(...), not {inputs!r:.60}")
    return inputs


def explain_version(error: Exception, given: int) -> None:
    """Raise the cause, if a policy's error shows that it was made for another observation."""
    numbers = set(map(int, re.findall(r"\d{1,9}", str(error))))
    if isinstance(error, KeyError):  # a field that only a later version has
        name = str(error).strip("'")
        wanted = [each for each, record in enumerate(VERSIONS) if name in (record.names or ())]
    elif SIZES[given] not in numbers:
        return
    elif isinstance(error, IndexError):
        wanted = [each for each, size in enumerate(SIZES) if size > max(numbers)]
    else:
        wanted = [each for each, size in enumerate(SIZES) if size in numbers - {SIZES[given]}]
    if wanted and given not in wanted:
        raise InputError(
            f"the policy seems to take observation version {wanted[0]}, but was given version "
            f"{given}: set its policy_inputs to magk_env.PolicyInputs(observation_version="
            f"{wanted[0]}). It raised {describe(error)}"
        ).with_traceback(error.__traceback__) from None
