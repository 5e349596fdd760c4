"""Environment ids. The version in an id is that of its observations."""

import warnings

import gymnasium
import pettingzoo

from magk_env.envs.spec import portable
from magk_env.sim.observation import VERSIONS


def register(name: str, parallel: str, aec: str, gym_name: str, single: str, vector: str) -> None:
    """Each form is given as `module:name`."""
    for version in range(len(VERSIONS)):
        options = {"observation_version": version} if version else {}
        key = f"{gym_name}-v{version}"
        gymnasium.register(key, single, vector_entry_point=vector, kwargs=options)
        gymnasium.registry[key] = portable(gymnasium.registry[key])  # which `make_vec` copies
        if hasattr(pettingzoo, "register"):  # older releases have no registry
            pettingzoo.register("parallel", f"{name}-v{version}", parallel, kwargs=options)
            pettingzoo.register("aec", f"{name}-v{version}", aec, kwargs=options)
    # Older versions stay supported, whatever Gymnasium assumes.
    warnings.filterwarnings("ignore", rf".* {gym_name}-v\d+ is out of date")
