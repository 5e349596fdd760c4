"""A building is never lower than its map says, and only what is surely no obstacle is skipped."""

import math
import random

import pytest
import shapely
from shapely import box

from magk_env.city.lengths import lengths
from maps import SQUARE, feature, read, spans_at, tagged, write_map

LEVELS, LOWEST = "building:levels", "building:min_level"
OSM = {"building": "yes"}
WEST, EAST, CORE = box(0, 0, 10, 20), box(10, 0, 20, 20), box(12, 8, 16, 12)
HOUSE = feature(box(50, 0, 60, 10), building="house", height=9)


@pytest.mark.parametrize(
    ("written", "metres"),
    {
        **dict.fromkeys([12, "12 m", "12m", " 12.0 Metres", "~12", "ca. 12 m", "12,000"], (12, 12)),
        **dict.fromkeys(["9;12", "12, 9", "9-12", "9 m - 12 m", "9\u201312", "9 to 12m"], (9, 12)),
        **dict.fromkeys(["100 ft", "100'", "100 feet"], (30.48, 30.48)),
        **dict.fromkeys(["40'6\"", "40'-6\"", "40 ft 6 in"], (12.3444, 12.3444)),
        **dict.fromkeys(["1,250 ft", "1.250 ft"], (0.381, 381)),
        **dict.fromkeys(
            ["1 250 ft", "1\u202f250'", "1'250 ft", "1,250.0 ft", "1.250,0 ft"], (381, 381)
        ),
        **dict.fromkeys(["50-100 ft", "50'-100'"], (15.24, 30.48)),
        **dict.fromkeys(["tall", "-3", "nan", "1e99", True, None, "[1]", "1.2.3", 10**400], ()),
        "12,5": (12.5, 12.5),
        "8.125": (8.125, 8.125),
    }.items(),
    ids=lambda value: f"{value!s:.20}",
)
def test_the_least_and_the_greatest_reading_of_a_length(written, metres):
    readings = sorted(lengths(written))
    assert readings[:1] + readings[-1:] == pytest.approx(metres)


@pytest.mark.parametrize(
    ("tags", "options", "span", "said"),
    [
        ({"Height": "12.13 m"}, {}, (None, 12.13), "in metres"),
        ({"building:levels": "2.5", "roof:levels": 1}, {}, (None, 14), "4 m a level"),
        ({"height": "?", "levels": 3}, {"level_height": 3}, (None, 9), "unusable 'height'"),
        (OSM | {"height": 30, "min_height": "10"}, {}, (10, 30), "raised"),
        ({"building:levels": 5, "building:min_level": 2}, {}, (5, 20), "raised"),
        (OSM | {"height": 5, "min_height": 10}, {}, (None, 15), "stood on the ground"),
        ({"height": 0}, {}, (None, None), "no top"),
        ({}, {"default_height": 25}, (None, 25), "--default-height of 25"),
        ({"height_roof": "100", "ground_elevation": "50"}, {}, (None, 30.48), "in feet"),
        ({"height": 300}, {}, (None, 300), "tall for metres"),
        ({"h": 100}, {"height_key": "H", "height_unit": "feet"}, (None, 30.48), "in feet"),
        ({"h": "9 m"}, {"height_key": "h", "height_unit": "ft"}, (None, 9), "unless labelled"),
        ({"hgt": 9}, {}, (None, None), "include 'hgt'"),
        ({"other_tags": '"height"=>"7","name"=>"x"'}, {}, (None, 7), "from 'height'"),
        # Read in more than one way.
        ({"height_roof": "1,250", "doitt_id": 1}, {}, (None, 381), "taller is taken: '1,250'"),
        ({"height_roo": "100", "ground_ele": 1}, {}, (None, 30.48), "in feet"),
        ({"height": "1.250"}, {"height_unit": "ft"}, (None, 381), "taller is taken"),
        ({"height": 1.255}, {"height_unit": "ft"}, (None, 0.39), "in feet"),
        ({"height": 10, "building:height": 30}, {}, (None, 30), "taller is taken"),
        ({"height": 10, "tags": {"height": 30}}, {}, (None, 30), "taller is taken"),
        ({"height": math.nan, "tags": {"height": 30}}, {}, (None, 30), "from 'height'"),
        ({LEVELS: "3,12"}, {}, (None, 48), "taller is taken"),
        ({"height": 3, LEVELS: 10}, {}, (None, 40), "too low for their levels"),
        ({"height": 25, LEVELS: 10}, {}, (None, 25), "from 'height'"),
        ({"height_m": 30}, {"height_unit": "ft"}, (None, 30), "in metres"),
        ({"h": "?", "height": 30}, {"height_key": "h", "default_height": 9}, (None, 30), "'h'"),
        # What cannot be read is not replaced by a guess.
        ({"height": "over 120", LEVELS: 2}, {}, (None, None), "cannot be read"),
        ({LEVELS: "G+12"}, {"default_height": 9}, (None, None), "cannot be read"),
        ({LEVELS: 2, "roof:height": "20 or so"}, {}, (None, None), "cannot be read"),
        ({"height": -9999}, {"default_height": 9}, (None, 9), "--default-height"),
        # Roofs.
        ({LEVELS: 2, "roof:height": 25}, {}, (None, 33), "4 m a level"),
        ({"num_floors": 2, "roof_height": 25}, {}, (None, 33), "4 m a level"),
        ({LEVELS: 2, "roof:height": 3, "roof:levels": 2}, {}, (None, 16), "4 m a level"),
        ({LEVELS: 2, "roof:shape": "gabled"}, {}, (None, 12), "pitched roof"),
        ({LEVELS: 2, "roof:shape": "flat"}, {}, (None, 8), "4 m a level"),
        ({LEVELS: 2, "roof:angle": 60}, {}, (None, 25.33), "4 m a level"),
        ({"height": 30, "roof:height": 25}, {}, (None, 30), "from 'height'"),
        ({"height": 8, "roof:height": 25}, {}, (None, 33), "lower than their own roof"),
        ({"roof:height": 25}, {"default_height": 8}, (None, 33), "--default-height"),
        # Bases.
        (OSM | {LEVELS: 5, LOWEST: 2, "min_height": 15}, {}, (15, 27), "raised"),
        (OSM | {LEVELS: 3, "min_height": 10}, {}, (10, 22), "raised"),
        ({LEVELS: 2, LOWEST: 6}, {}, (None, 32), "stood on the ground"),
        (OSM | {"height": 30, "min_height": "1,250"}, {}, (1.25, 30), "raised"),
        ({"height": 30, "min_height": "?", LOWEST: 3}, {}, (None, 30), "unusable"),
        (OSM | {"height_ft": 100, "min_height": 25}, {}, (7.62, 30.48), "raised"),
        ({"height": 30, "min_height": 10, "has_parts": False}, {}, (10, 40), "counted from there"),
        ({"num_floors": 5, "min_floor": 2, "has_parts": False}, {}, (5, 28), "counted from there"),
        # In a city's own data these are the lowest roof, or the fewest floors.
        ({"height": 30, "MIN_HEIGHT": 25}, {}, (None, 30), "need not mean open air"),
        ({"height": 30, "min_floor": 4}, {}, (None, 30), "need not mean open air"),
        ({"height": 30, "min_height": 25, "osm_id": 7}, {}, (None, 30), "need not mean"),
        (OSM | {"height": 30, "min_floor": 4}, {}, (None, 30), "need not mean open air"),
        (OSM | {"height": 30, "min_height": 25, "avg_height": 28}, {}, (None, 30), "need not"),
        ({"height": 30, "min_height": 25, "max_height": 41}, {}, (None, 41), "need not mean"),
        ({"render_height": 30, "render_min_height": 25}, {}, (25, 30), "raised"),
    ],
)
def test_heights(tmp_path, tags, options, span, said):
    (building,), _, notes = read(write_map(tmp_path, feature(**tags)), **options)
    assert building.span == span
    assert said in notes


def outline(shape=SQUARE, **tags):
    return feature(shape, building="yes", **tags)


def part(shape, **tags):
    return feature(shape, **{"building:part": "yes"}, **tags)


def overture(shape=SQUARE, **tags):
    return feature(shape, sources=[{"dataset": "OpenStreetMap"}], is_underground=False, **tags)


@pytest.mark.parametrize(
    ("features", "west", "core", "said"),
    [
        ([outline(levels=5), part(CORE, height="48.5 m")], 20, 48.5, "kept solid"),
        ([outline(height=90), part(WEST, height=9), part(EAST, height=90)], 9, 90, "replaced"),
        ([outline(), part(WEST, height=9), part(EAST, height=90)], 9, 90, "replaced"),
        # Parts that leave some of the height or of the footprint unexplained.
        ([outline(height=90), part(SQUARE, height=9)], 90, 90, "kept solid"),
        ([outline(height=90), part(WEST, height=9), part(CORE, height=90)], 90, 90, "kept solid"),
        ([outline(height=20), part(SQUARE, height=4), part(CORE, height=30)], 20, 30, "kept solid"),
        ([outline(), part(EAST, height=9)], math.inf, math.inf, "no top"),
        ([outline(height=30), part(SQUARE, min_height=25, height=30)], 30, 30, "no open air"),
        # Parts with no height.
        ([outline(height=20), part(CORE)], 20, 20, "given their outline's"),
        ([outline(height=9), part(WEST, height=20), part(CORE)], 20, math.inf, "no top"),
        ([outline(height=20), part(CORE, man_made="mast")], 20, math.inf, "no top"),
        ([outline(height=20), part(CORE, min_height=20)], 20, math.inf, "no top"),
        ([outline(WEST, height=20), part(EAST)], 20, math.inf, "no top"),
        ([outline(WEST, height=20), part(EAST, height=50)], 20, 50, ""),
        # Exports that lack something.
        ([outline(height=20)], 20, 20, "OpenStreetMap export has no building parts"),
        ([outline(height=9), part(CORE, building="yes", height=20)], 9, 20, "no building parts"),
        ([part(SQUARE, height=20)], 20, 20, "no outlines"),
        ([overture(height=20, has_parts=True)], 20, 20, "Overture export has no building parts"),
        (
            [overture(height=20, has_parts=True), overture(box(50, 0, 60, 9), building_id="b")],
            *(20, 20, "parts that are not in the file"),
        ),
        (
            [
                overture(has_parts=True),
                overture(SQUARE, building_id="a", num_floors=2),
                overture(CORE, building_id="a", min_height=8, height=40),
            ],
            *(8, 48, "replaced"),
        ),
    ],
)
def test_outlines_and_parts(tmp_path, features, west, core, said):
    spans, notes = spans_at(write_map(tmp_path, *features), [(5, 10), (14, 10)])
    assert spans == [(0, west), (0, core)]
    assert said in notes
    assert ("no building parts" in notes) == ("no building parts" in said)


def test_a_default_height_is_never_below_the_rest_of_the_building(tmp_path):
    path = write_map(tmp_path, outline(), part(CORE, min_height=30, height=40))
    assert spans_at(path, [(5, 10), (14, 10)], default_height=9)[0] == [(0, 40), (0, 40)]


def test_a_seam_between_parts_is_solid(tmp_path):
    halves = part(box(0, 0, 9.98, 20), height=9), part(box(10.02, 0, 20, 20), height=9)
    spans, notes = spans_at(write_map(tmp_path, outline(), *halves), [(10, 10)])
    assert spans == [(0, 9)]
    assert "replaced" in notes


@pytest.mark.parametrize("seed", range(20))
def test_every_part_and_the_rest_of_its_outline_is_solid(tmp_path, seed):
    draws, cells = random.Random(seed), [(x, y) for x in (0, 10) for y in (0, 10)]
    overall, features, spans = draws.choice([20, 30, 40]), [], []
    for x, y in cells:
        bottom, top = draws.choice([0, 0, 5]), draws.choice([10, 20, 30])
        if draws.random() < 0.9:
            features.append(part(box(x, y, x + 10, y + 10), min_height=bottom, height=top))
        else:
            bottom, top = 0, overall
        spans.append((bottom, top))
    features.insert(draws.randrange(len(features) + 1), outline(height=overall))
    found, _ = spans_at(write_map(tmp_path, *features), [(x + 5, y + 5) for x, y in cells])
    assert all(a <= bottom and b >= top for (a, b), (bottom, top) in zip(found, spans, strict=True))
    assert max(top for _, top in found) == max(overall, *(top for _, top in spans))


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ("building=train_station location=underground", "underground"),
        ("building=train_station station=subway layer=-2", "underground"),
        ("building=yes parking=underground layer=-1", "underground"),
        ("building=yes building:levels=0 building:levels:underground=2", "underground"),
        ("railway=station layer=-3", "underground"),
        ("is_underground=True height=12", "underground"),
        ("leisure=park barrier=fence", "parks"),
        ("landuse=residential", "parks"),
        ("natural=water", "parks"),
        ("amenity=parking", "parks"),
        ("building=no", "tagged building=no"),
    ],
)
def test_what_is_no_obstacle_is_skipped_and_said(tmp_path, tags, reason):
    buildings, _, notes = read(write_map(tmp_path, HOUSE, feature(**tagged(tags))))
    assert [each.span.top for each in buildings] == [9]
    assert f"1 skipped, as {reason}" in notes


@pytest.mark.parametrize(
    ("tags", "top", "said"),
    [
        ("", None, "not tagged as buildings"),
        ("amenity=place_of_worship landuse=religious", None, "not tagged as buildings"),
        ("building=yes layer=-1", None, "may be underground"),
        ("building=yes location=underground height=5", 5, "may be underground"),
        ("building=apartments parking=underground", None, "no top"),
        ("building=train_station station=subway", None, "no top"),
        ("building=yes tunnel=building_passage", None, "no top"),
        ("building=yes leisure=swimming_pool", None, "no top"),
        ("building=no man_made=chimney", None, "no top"),
        ("man_made=bridge", None, "no top"),
        ("highway=pedestrian bridge=yes", None, "no top"),
        ("amenity=parking parking=multi-storey", None, "no top"),
        ("leisure=park height=20", 20, "from 'height'"),
    ],
)
def test_what_may_be_an_obstacle_stays_solid(tmp_path, tags, top, said):
    buildings, _, notes = read(write_map(tmp_path, HOUSE, feature(**tagged(tags))))
    assert [each.span.top for each in buildings] == [9, top]
    assert said in notes


def test_a_citys_own_columns_skip_no_building(tmp_path):
    path = write_map(tmp_path, feature(landuse="residential"), feature(leisure="park", h=7))
    assert [each.span.top for each in read(path, height_key="h")[0]] == [None, 7]


@pytest.mark.parametrize("tags", ["parking=underground", "underground=yes", "type=water"])
def test_a_citys_own_columns_bury_no_building(tmp_path, tags):
    assert len(read(write_map(tmp_path, feature(height=9), feature(**tagged(tags))))[0]) == 2


def test_a_vast_park_neither_moves_the_map_nor_breaks_its_limits(tmp_path):
    park = feature(shapely.Point(100_000, 0).buffer(300_000, quad_segs=2_600), leisure="park")
    assert read(write_map(tmp_path, HOUSE, park))[0] == read(write_map(tmp_path, HOUSE))[0]
