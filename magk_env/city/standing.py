"""Standing each solid on the ground or on a roof, so that all heights are from one datum."""

import math
from collections.abc import Sequence

import shapely

from magk_env.city.ground import Ground
from magk_env.city.heights import Solid, Span, rounded_down, rounded_up
from magk_env.city.notes import Notes
from magk_env.city.structures import is_on_a_roof, is_support, is_wire, may_be_on_a_roof
from magk_env.city.tags import is_wood

_NEAR = 1  # metres by which a thing may be drawn beside what carries it


def ground_of(solids: Sequence[Solid]) -> Ground:
    known = [
        (each.footprint, each.ground) for each in solids if _gives_ground(each) and each.ground
    ]
    return Ground([footprint for footprint, _ in known], [level for _, level in known])


def _gives_ground(solid: Solid) -> bool:
    """The elevation of a line or a wood is that of one spot, and on a roof it may be the roof's."""
    return not (_is_line(solid) or is_wood(solid.tags) or is_on_a_roof(solid.tags))


def _is_line(solid: Solid) -> bool:
    return bool(shapely.get_dimensions(solid.site) == 1)


def stood(
    solids: Sequence[Solid], spans: Sequence[Span], ground: Ground, notes: Notes
) -> list[Span]:
    """As z, from `spans` that are above each solid's own foot."""
    levels = [ground.under(each.footprint, each.ground, _gives_ground(each)) for each in solids]
    heights = [span.top or math.inf for span in spans]
    tops = [level.high + height for level, height in zip(levels, heights, strict=True)]
    sites = shapely.STRtree([each.site for each in solids])

    def touching(solid: Solid) -> list[int]:
        return [*sites.query(solid.site, "dwithin", _NEAR)]

    # The largest first, since a mast may stand on a hut that stands on a roof.
    for index in sorted(range(len(solids)), key=lambda each: -solids[each].site.area):
        solid = solids[index]
        if not ((is_said := is_on_a_roof(solid.tags)) or may_be_on_a_roof(solid.tags)):
            continue
        hosts = [each for each in touching(solid) if solids[each].site.area > solid.site.area]
        roofs = [tops[each] for each in hosts if is_said or solids[each].is_building]
        if roofs:
            notes.add("stood on the roof of the building that they are in", solid.label)
            tops[index] = max(tops[index], max(roofs) + heights[index])
        elif is_said:
            notes.add("on a roof that is not in the file, so given no top", solid.label)
            tops[index] = math.inf

    for index, solid in enumerate(solids):
        if is_wire(solid.tags) and _is_line(solid):  # it rises to what it hangs from
            supports = [tops[each] for each in touching(solid) if is_support(solids[each].tags)]
            tops[index] = max([tops[index], *filter(math.isfinite, supports)])

    return [
        Span(
            span.bottom and rounded_down(level.low + span.bottom),
            rounded_up(top) if top < math.inf else None,
        )
        for span, level, top in zip(spans, levels, tops, strict=True)
    ]
