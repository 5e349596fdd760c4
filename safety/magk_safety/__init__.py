"""Gatekeeper: a safety filter around any formation policy."""

from magk_env.envs.registry import register
from magk_safety.backup import NoGuaranteeError
from magk_safety.filter import Commitment, SafetyFilter
from magk_safety.fitting import fit_bounds
from magk_safety.links.network import Links
from magk_safety.wrapper import Gatekeeper

__all__ = ["Commitment", "Gatekeeper", "Links", "NoGuaranteeError", "SafetyFilter", "fit_bounds"]

register(
    "magk_safety/safe_formation",
    "magk_safety.wrapper:safe_parallel_env",
    "magk_safety.wrapper:safe_env",
    "SafeFormation",
    "magk_safety.batch:SafeFormation",
    "magk_safety.batch:SafeFormationVector",
)
