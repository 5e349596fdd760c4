"""Gatekeeper: a safety filter around any formation policy."""

import gymnasium
import pettingzoo

from magk_safety.backup import NoGuaranteeError
from magk_safety.filter import Commitment, SafetyFilter
from magk_safety.fitting import fit_bounds
from magk_safety.links.network import Links
from magk_safety.wrapper import Gatekeeper

__all__ = ["Commitment", "Gatekeeper", "Links", "NoGuaranteeError", "SafetyFilter", "fit_bounds"]

if hasattr(pettingzoo, "register"):  # older releases have no registry
    pettingzoo.register(
        "parallel", "magk_safety/safe_formation-v0", "magk_safety.wrapper:safe_parallel_env"
    )
    pettingzoo.register("aec", "magk_safety/safe_formation-v0", "magk_safety.wrapper:safe_env")
gymnasium.register(
    "SafeFormation-v0",
    "magk_safety.batch:SafeFormation",
    vector_entry_point="magk_safety.batch:SafeFormationVector",
)
