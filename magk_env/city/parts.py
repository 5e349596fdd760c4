"""Reading a building's outline and its parts together.

In OpenStreetMap's Simple 3D Buildings, and in Overture after it, the parts give a building's shape
and its outline gives the overall height. Many maps instead put a podium's height on the outline, or
draw only some parts. So an outline gives way only to parts that account for all of it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import shapely

from magk_env.city.elevations import Level
from magk_env.city.heights import Solid
from magk_env.city.notes import Notes
from magk_env.city.tags import Schema, is_part, is_tower, is_true, word

_SEAM = 0.05  # metres that rounded coordinates may leave between parts
_HOW_TO_EXPORT = {
    "OpenStreetMap": "export building:part as well as building",
    "Overture": "download --type building_part as well, and join the two files",
}


def assembled(solids: Sequence[Solid], schema: Schema, notes: Notes) -> list[Solid]:
    """The solids, without the outlines that their parts replace."""
    parts = [
        index for index, each in enumerate(solids) if each.site.area and is_part(each.tags, schema)
    ]
    outlines = [
        index
        for index, each in enumerate(solids)
        if each.site.area and each.is_building and not is_part(each.tags, schema)
    ]
    parts_of, outlines_of = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    for outline, part in _pairs(solids, outlines, parts):
        parts_of[outline].append(part)
        outlines_of[part].append(outline)
    if schema:
        bare = [solids[outline] for outline in outlines if outline not in parts_of]
        # An export of buildings alone still brings the few that are also tagged as parts.
        has_parts = any(not word(solids[part].tags, "building") for part in parts)
        _note_missing(bare, has_parts, bool(outlines), schema, notes)

    result = dict(enumerate(solids))
    overall = {
        outline: _overall(solids[outline], [solids[part] for part in members])
        for outline, members in parts_of.items()
    }
    for part, owners in outlines_of.items():
        result[part] = _inheriting(solids[part], [overall[owner] for owner in owners], notes)
        # A part's heights are from the foot of its building.
        if known := [each for index in (part, *owners) for each in solids[index].ground or ()]:
            result[part] = result[part]._replace(ground=Level(min(known), max(known)))
    for outline, members in parts_of.items():
        whole, pieces = solids[outline], [solids[part] for part in members]
        if _account_for(pieces, whole):
            notes.add("outlines replaced by their parts, with no open air below those", whole.label)
            del result[outline]
            for part in members:
                result[part] = _standing_for(result[part], whole)
        else:
            notes.add("outlines kept solid, as their parts do not account for them", whole.label)
            tallest = max(piece.top or piece.least for piece in [whole, *pieces])
            for index in (outline, *members):  # so that a --default-height cannot be lower
                result[index] = result[index]._replace(beside=max(tallest, result[index].beside))
    return list(result.values())


def _pairs(
    solids: Sequence[Solid], outlines: list[int], parts: list[int]
) -> Iterator[tuple[int, int]]:
    """Each outline, with each part that lies mostly within it."""
    tree = shapely.STRtree([solids[outline].footprint for outline in outlines])
    for part in parts:
        footprint = solids[part].footprint
        near = tree.query(footprint)
        shared = shapely.area(shapely.intersection(footprint, tree.geometries[near]))
        yield from ((outlines[each], part) for each in near[shared > footprint.area / 2])


def _overall(outline: Solid, parts: Sequence[Solid]) -> float | None:
    """The outline's top, unless a part shows that the building is taller."""
    tallest = max(part.top or part.least for part in parts)
    return outline.top if outline.top and outline.top >= tallest else None


def _inheriting(part: Solid, tops: Sequence[float | None], notes: Notes) -> Solid:
    # A building's height leaves out its spires and masts.
    if part.top or is_tower(part.tags) or not all(top and top > (part.bottom or 0) for top in tops):
        return part
    notes.add("parts with no height, given their outline's", part.label)
    return part._replace(top=max(filter(None, tops)))


def _account_for(parts: Sequence[Solid], outline: Solid) -> bool:
    """Whether they all have heights, fill its footprint, and are together just as tall."""
    tops = [part.top for part in parts if part.top]
    if len(tops) < len(parts) or max(tops) < outline.least or outline.top not in (None, max(tops)):
        return False
    grown = [part.footprint.buffer(_SEAM, join_style="mitre") for part in parts]
    return bool(shapely.union_all(grown).covers(outline.footprint))


def _standing_for(part: Solid, outline: Solid) -> Solid:
    """Over the seams, and down to the outline's base, since lower parts are often left undrawn."""
    return part._replace(
        footprint=part.footprint.buffer(_SEAM, join_style="mitre"),
        bottom=min(part.bottom or 0, outline.bottom or 0) or None,
    )


def _note_missing(
    bare: Sequence[Solid], has_parts: bool, has_outlines: bool, schema: str, notes: Notes
) -> None:
    cure = _HOW_TO_EXPORT[schema]
    if not has_parts:
        notes.add(
            f"this {schema} export has no building parts, so towers and upper floors may be "
            f"missing: {cure}"
        )
    elif not has_outlines:
        notes.add(f"this {schema} export has parts but no outlines, so most buildings are missing")
    for outline in bare:
        if is_true(outline.tags, "has_parts") or "building:parts" in outline.tags:
            notes.add("with parts that are not in the file, so they may be taller", outline.label)
