"""The settings of a run. Each field is a flag of the commands, and its docstring is the help."""

from typing import Annotated

import numpy as np
from cyclopts import Parameter
from pydantic import Field, field_validator

from magk_bench.settings.conditions import Conditions
from magk_bench.settings.filter_choice import FILTERS, FilterChoice
from magk_env.envs.options import MAX_REPEAT
from magk_env.files.storage import Table

__all__ = ["FILTERS", "Conditions", "FilterChoice", "PolicyChoice", "Settings"]


class PolicyChoice(Table):
    policy: str = "tracker"
    """tracker, single-file, random, cbf-qp, nmpc, planner, hindsight, ppo, ppo-penalty,
    ppo-lagrangian, ppo-unpenalised, ppo-hard, mappo (or one of their seeds, as in ppo/2), a weights
    file, module:name or file.py:name. Hostile ones are ram-aircraft, ram-obstacles, ram-traffic,
    swing and circle."""
    # The path that `policy` is called with. A result lists its checkpoints, and never holds this.
    checkpoint: Annotated[str | None, Parameter(parse=False)] = Field(default=None, exclude=True)


class Settings(Conditions, FilterChoice, PolicyChoice):
    """Everything but the world that decides a flight, as the one flat table that a result holds."""

    seed: int = Field(default=0, ge=0)
    """Seeds the policy, the weather and the links."""
    action_repeat: int | None = Field(default=None, ge=1, le=MAX_REPEAT)
    """Steps for which each of the policy's actions is held, as it was in training. A filter still
    decides at each. [default: 1]"""

    @field_validator("action_repeat")
    @classmethod
    def _unless_one(cls, steps: int | None) -> int | None:
        return None if steps == 1 else steps

    def episode_seed(self, index: int) -> int:
        return int(np.random.SeedSequence([self.seed, index]).generate_state(1)[0])

    def title(self, name: str | None = None) -> str:
        policy = (name or self.policy) + f", held {self.action_repeat} steps" * bool(
            self.action_repeat
        )
        return policy if self.filter == "none" else f"{policy} + {self.filter_title()}"

    def changed_options(self) -> list[str]:
        """The settings that are not the benchmark's own, as command-line options."""
        free = {"policy", "filter", "filter_settings", "filter_name"}
        free |= {"observation_version", "action_repeat"}
        changed = self.model_dump(exclude_defaults=True, exclude=free)
        return [
            f"--{name.replace('_', '-')}" + ("" if value is True else f" {_plain(value)}")
            for name, value in changed.items()
        ]


def _plain(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_plain, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
