"""PettingZoo's turn-by-turn form of a parallel environment."""

from typing import Any

from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from magk_env.jit import Floats


class Aec(OrderEnforcingWrapper[str, Floats, Any]):
    """What `parallel_to_aec` makes, but its `render` takes the `mode` that RLlib passes."""

    def __init__(self, env: ParallelEnv[str, Floats, Any]) -> None:
        super().__init__(parallel_to_aec_wrapper(env))

    def render(self, mode: str | None = None) -> Any:
        return super().render()

    def __str__(self) -> str:
        return str(self.env)
