"""The Gymnasium environments behind gatekeeper. Stored specs name this module, so it stays here."""

from typing import Any

from gymnasium import Env
from gymnasium.vector import VectorEnv

from magk_env.envs.batch import Batch
from magk_env.envs.gym import Formation, FormationVector
from magk_env.envs.parallel import TeamEnv
from magk_env.jit import Floats
from magk_safety.filters.batch import SafeBatch
from magk_safety.wrappers.gatekeeper import safe_parallel_env


# Both name Gymnasium's class again, since skrl knows an environment by its direct bases alone.
class SafeFormation(Formation, Env[Floats, Floats]):
    """`Formation` behind `Gatekeeper`, with the arguments of both."""

    def _make(self, **options: Any) -> TeamEnv:
        return safe_parallel_env(**options)


class SafeFormationVector(FormationVector, VectorEnv[Any, Any, Any]):
    """`FormationVector` with gatekeeper inside it."""

    def _make(self, size: int, **options: Any) -> Batch:
        return SafeBatch(size, **options)
