"""Safety filters around any formation policy: gatekeeper, and the interface for your own."""

from magk_env.envs.registry import register
from magk_safety.backup import NoGuaranteeError
from magk_safety.filter import SafetyFilter
from magk_safety.fitting import fit_bounds
from magk_safety.gatekeeper import Gatekeeper
from magk_safety.links.network import Links
from magk_safety.team import Commitment
from magk_safety.wrapper import Filter, Filtered

__all__ = [
    "Commitment",
    "Filter",
    "Filtered",
    "Gatekeeper",
    "Links",
    "NoGuaranteeError",
    "SafetyFilter",
    "fit_bounds",
]

register(
    "magk_safety/safe_formation",
    "magk_safety.gatekeeper:safe_parallel_env",
    "magk_safety.gatekeeper:safe_env",
    "SafeFormation",
    "magk_safety.batch:SafeFormation",
    "magk_safety.batch:SafeFormationVector",
)
