"""From gatekeeper's settings to the filter that has them."""

from functools import partial
from typing import Any

from magk_env.filters.protocol import MakeFilter
from magk_safety.filters.links.filter import LinkedFilter
from magk_safety.filters.links.network import Links, as_links
from magk_safety.filters.single import SafetyFilter


def gatekeeper(links: Links | None = None, **settings: Any) -> MakeFilter:
    """`SafetyFilter` with these settings, or with `links` the same over those."""
    links = as_links(links)
    return (
        partial(LinkedFilter, links=links, **settings)
        if links
        else partial(SafetyFilter, **settings)
    )
