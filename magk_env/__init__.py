"""Leader-follower formation flight in 3D, as a PettingZoo environment."""

import gymnasium
import pettingzoo

from magk_env.envs.flying import fly
from magk_env.envs.parallel import env, parallel_env
from magk_env.errors import InputError, MagkError
from magk_env.files.flight import Flight
from magk_env.files.scenario import Scenario
from magk_env.geometry.dubins3d import dubins_path
from magk_env.mission import Mission, Snapshot
from magk_env.policy import Policy
from magk_env.sim.observation import observation_fields
from magk_env.worlds.recipes import generate_scenario
from magk_env.worlds.suites import Suite, load_scenario, load_suite
from magk_env.worlds.winds import with_wind

__all__ = [
    "Flight",
    "InputError",
    "MagkError",
    "Mission",
    "Policy",
    "Scenario",
    "Snapshot",
    "Suite",
    "dubins_path",
    "env",
    "fly",
    "generate_scenario",
    "load_scenario",
    "load_suite",
    "observation_fields",
    "parallel_env",
    "with_wind",
]

if hasattr(pettingzoo, "register"):  # older releases have no registry
    pettingzoo.register("parallel", "magk_env/formation-v0", "magk_env:parallel_env")
    pettingzoo.register("aec", "magk_env/formation-v0", "magk_env:env")
gymnasium.register(
    "Formation-v0",
    "magk_env.envs.gym:Formation",
    vector_entry_point="magk_env.envs.gym:FormationVector",
)
