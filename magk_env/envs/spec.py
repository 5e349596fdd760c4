"""A Gymnasium spec that can write this project's arguments as JSON, as Minari does."""

import dataclasses
import os
from collections.abc import Collection, Mapping
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from magk_env.files.scenario import Scenario
from magk_env.worlds.suites import Suite, as_argument


class PortableSpec(EnvSpec):
    """It holds the arguments as they were given. The environments also take their JSON forms."""

    def to_json(self) -> str:
        steps, options = _plain([self.max_episode_steps, self.kwargs])
        return EnvSpec.to_json(dataclasses.replace(self, max_episode_steps=steps, kwargs=options))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


def portable(spec: EnvSpec) -> PortableSpec:
    return PortableSpec(
        **{each.name: getattr(spec, each.name) for each in dataclasses.fields(spec) if each.init}
    )


def _plain(value: Any) -> Any:
    """Code, such as a function or a policy, is left as it is, for `json` to refuse."""
    match value:
        case Enum():
            return value.value
        case np.ndarray() | np.generic():
            return value.tolist()
        case str() | int():
            return value
        case Real():
            return float(value)
        case os.PathLike():
            return as_argument(value)
        case Suite() if value.is_built_in:
            return value.name
        case Scenario() | Suite():
            return value.to_dict()
        case Mapping():
            return {key: _plain(each) for key, each in value.items()}
        case Collection() if not callable(value):
            return [_plain(each) for each in value]
        case _ if dataclasses.is_dataclass(value) and hasattr(value, "from_dict"):
            return _plain(vars(value))
    return value
