"""Safety filters around any formation policy: gatekeeper, and the interface for your own."""

from magk_env.envs.registry import register
from magk_env.filters.protocol import Filter
from magk_env.policies.lookahead import Lookahead
from magk_safety.errors import NoGuaranteeError
from magk_safety.filters.commitment import Commitment
from magk_safety.filters.links.network import Links
from magk_safety.filters.reference import ReferenceFilter
from magk_safety.filters.single import SafetyFilter
from magk_safety.fitting.disturbance import fit_bounds
from magk_safety.fitting.tracking import fit_tracking
from magk_safety.wrappers.filtered import Filtered
from magk_safety.wrappers.gatekeeper import Gatekeeper

__all__ = [
    "Commitment",
    "Filter",
    "Filtered",
    "Gatekeeper",
    "Links",
    "Lookahead",
    "NoGuaranteeError",
    "ReferenceFilter",
    "SafetyFilter",
    "fit_bounds",
    "fit_tracking",
]

register(
    "magk_safety/safe_formation",
    "magk_safety.wrappers.gatekeeper:safe_parallel_env",
    "magk_safety.wrappers.gatekeeper:safe_env",
    "SafeFormation",
    "magk_safety.batch:SafeFormation",
    "magk_safety.batch:SafeFormationVector",
)
