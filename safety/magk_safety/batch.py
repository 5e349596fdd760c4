"""The Gymnasium environments behind gatekeeper. Stored specs name this module, so it stays here."""

from typing import Any

from gymnasium import Env
from gymnasium.vector import VectorEnv

from magk_env.envs.batch import Batch
from magk_env.envs.gym import Formation, FormationVector
from magk_env.envs.parallel import TeamEnv
from magk_env.errors import InputError
from magk_env.jit import Floats
from magk_safety.filters.choice import gatekeeper
from magk_safety.wrappers.gatekeeper import gatekeepers_own, safe_parallel_env


# Both name Gymnasium's class again, since skrl knows an environment by its direct bases alone.
class SafeFormation(Formation, Env[Floats, Floats]):
    """`Formation` behind `Gatekeeper`, with the arguments of both."""

    def _make(self, **options: Any) -> TeamEnv:
        return safe_parallel_env(**options)


class SafeFormationVector(FormationVector, VectorEnv[Any, Any, Any]):
    """`FormationVector` with gatekeeper inside it."""

    def _make(self, size: int, **options: Any) -> Batch:
        return Batch(size, **behind_gatekeeper(options))


def behind_gatekeeper(options: dict[str, Any]) -> dict[str, Any]:
    """A batch's arguments, from those of a `SafeFormation`."""
    if options.get("filter") is not None:
        raise InputError("give your own filter to magk_env:Formation, which has no gatekeeper")
    own = gatekeepers_own(options := options.copy())
    if own.pop("record", False):
        raise InputError("a batch keeps no flights to record; try vectorization_mode='sync'")
    if not isinstance(own.get("lookahead"), str | None):
        raise InputError("a batch can look ahead with 'tracker', but not with a policy")
    return options | {"filter": gatekeeper(**own)}
