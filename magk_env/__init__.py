"""Leader-follower formation flight in 3D, as a PettingZoo environment."""

from magk_env.city.traffic import with_traffic
from magk_env.drawing.picture import show
from magk_env.envs.flying import fly
from magk_env.envs.parallel import env, parallel_env
from magk_env.envs.registry import register
from magk_env.envs.reward import Transition
from magk_env.errors import InputError, MagkError
from magk_env.files.scenario import Scenario
from magk_env.flight import Flight
from magk_env.geometry.dubins3d import dubins_path
from magk_env.mission import Mission, Snapshot
from magk_env.policies.inputs import PolicyInputs
from magk_env.policies.protocol import Policy
from magk_env.sim.observation import observation_fields
from magk_env.toolkit import Toolkit
from magk_env.worlds.endless import EndlessSuite
from magk_env.worlds.recipes import generate_scenario
from magk_env.worlds.suites import Suite, load_scenario, load_suite
from magk_env.worlds.winds import with_wind

__all__ = [
    "EndlessSuite",
    "Flight",
    "InputError",
    "MagkError",
    "Mission",
    "Policy",
    "PolicyInputs",
    "Scenario",
    "Snapshot",
    "Suite",
    "Toolkit",
    "Transition",
    "dubins_path",
    "env",
    "fly",
    "generate_scenario",
    "load_scenario",
    "load_suite",
    "observation_fields",
    "parallel_env",
    "show",
    "with_traffic",
    "with_wind",
]

register(
    "magk_env/formation",
    "magk_env:parallel_env",
    "magk_env:env",
    "Formation",
    "magk_env.envs.gym:Formation",
    "magk_env.envs.gym:FormationVector",
)
