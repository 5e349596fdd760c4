"""PettingZoo's turn-by-turn form of a parallel environment."""

from typing import Any

import numpy as np
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from magk_env.envs.curriculum import Adjustable
from magk_env.jit import Floats


class Aec(Adjustable, OrderEnforcingWrapper[str, Floats, Any]):
    """What `parallel_to_aec` makes, but its `render` takes the `mode` that RLlib passes."""

    def __init__(self, env: ParallelEnv[str, Floats, Any]) -> None:
        super().__init__(parallel_to_aec_wrapper(env))
        base: Any = env.unwrapped
        self._base, self.curriculum = base, base.curriculum

    def true_states(self) -> Floats:
        return np.asarray(self._base.true_states())

    def render(self, mode: str | None = None) -> Any:
        return super().render()

    def __str__(self) -> str:
        return str(self.env)
