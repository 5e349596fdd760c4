"""What stands is solid, however it is drawn, and as far as it reaches."""

import math

import pytest
from shapely import LineString, Point, Polygon, box

from maps import feature, read, spans_at, tagged, write_map

BLOCK = feature(box(0, 0, 40, 40), building="yes", height=30)
SPOT, SPAN = Point(200, 0), LineString([(100, -300), (200, 0), (200, 300)])
TRIANGLE = Polygon([(199, 0), (201, 0), (200, 2)])
TURBINE = "power=generator generator:source=wind"


def tops(tmp_path, features, places, **options):
    return [top for _, top in spans_at(write_map(tmp_path, BLOCK, *features), places, **options)[0]]


@pytest.mark.parametrize(
    ("shape", "tags", "reach", "top"),
    [
        (SPOT, "man_made=mast height=120", 5, 120),
        (SPOT, "man_made=mast height=120 tower:construction=guyed_lattice", 120, 120),
        (SPOT, "man_made=chimney height=90 diameter=14", 7, 90),
        (SPOT, "man_made=chimney height=90 diameter=4000", 5, 90),
        (SPOT, "man_made=crane height=60", 80, 60),
        (SPOT, "man_made=crane", 80, math.inf),
        (SPOT, f"{TURBINE} height=100 rotor:diameter=90", 45, 145),
        (SPOT, f"{TURBINE} height=150 height:hub=100 rotor:diameter=90", 45, 150),
        (SPOT, f"{TURBINE} height:hub=100 rotor:diameter=90", 45, 145),
        (SPOT, f"{TURBINE} height=50", 50, 100),
        (SPOT, "building=yes", 5, math.inf),
        (SPOT, "tourism=artwork height=17", 5, 17),
        (SPOT, "man_made=flagpole", 2, 20),
        (SPOT, "natural=tree height=22 diameter_crown=24", 12, 22),
        (SPAN, "power=line height=40", 15, 40),
        (SPAN, "power=line", 15, math.inf),
        (SPAN, "aerialway=gondola height=70", 10, 70),
        (SPAN, "highway=primary bridge=yes height=45", 10, 45),
        (SPAN, "man_made=pipeline diameter=500", 2, 12),
        (SPAN, "barrier=wall", 1, 5),
        (box(190, -10, 210, 10), "landuse=forest", 10, 35),
        (Polygon([(200, -9), (200, 9), (200, 9)]), "building=yes height=6", 5, 6),
        (TRIANGLE, "feature_code=1003 bin=1000000", 60, math.inf),
        (TRIANGLE, "FEAT_CODE=1003 heightroof=100 doitt_id=1", 60, 30.48),
    ],
)
def test_its_reach_and_its_top(tmp_path, shape, tags, reach, top):
    places = [(200 + 0.98 * reach, 0.1), (200 + 1.1 * reach + 2, 0.1)]
    assert tops(tmp_path, [feature(shape, **tagged(tags))], places) == [top, 0]


@pytest.mark.parametrize(
    "tags",
    [
        "building=entrance",
        "man_made=surveillance",
        "highway=primary",
        "shop=books",
        "power=cable location=underground",
    ],
)
def test_what_does_not_stand_is_skipped(tmp_path, tags):
    buildings, _, notes = read(write_map(tmp_path, BLOCK, feature(SPOT, **tagged(tags))))
    assert len(buildings) == 1
    assert "1 skipped" in notes


@pytest.mark.parametrize(
    ("shape", "tags", "top"),
    [
        (Point(20, 20), "man_made=mast location=roof height=15", 45),
        (Point(20, 20), "man_made=antenna height=15", 45),
        (Point(20, 20), "man_made=crane height=50", 80),
        (Point(20, 20), "man_made=flagpole location=rooftop", 50),
        (Point(20, 20), "man_made=mast location=roof", math.inf),
        (box(18, 18, 22, 22), "man_made=storage_tank location=roof height=6", 36),
        (box(18, 18, 22, 22), "man_made=chimney height=6", 36),
        (box(18, 18, 22, 22), "building:part=yes man_made=tower height=50", 50),
        (Point(20, 20), "man_made=surveillance height=4", 30),
    ],
)
def test_what_is_on_a_roof_stands_on_it(tmp_path, shape, tags, top):
    assert tops(tmp_path, [feature(shape, **tagged(tags))], [(20, 20), (-99, 2)]) == [top, 0]


def test_a_mast_stands_on_a_hut_on_a_roof_and_has_no_top_with_no_roof(tmp_path):
    mast = tagged("man_made=mast location=roof height=15")
    hut = feature(box(15, 15, 25, 25), building="hut", location="roof", height=4)
    features = [feature(Point(20, 20), **mast), hut, feature(SPOT, **mast)]
    assert tops(tmp_path, features, [(20, 20), (200, 0)]) == [49, math.inf]


def test_a_wire_rises_to_its_pylons(tmp_path):
    features = [feature(SPAN, power="line", height=20), feature(SPOT, power="tower", height=55)]
    assert tops(tmp_path, features, [(200, 150)]) == [55]


def test_an_open_outline_is_filled(tmp_path):
    cut = feature(LineString([(100, 0), (100, 50), (150, 50), (150, 0)]), building="yes", height=9)
    assert tops(tmp_path, [cut], [(125, 25)]) == [9]


def test_only_new_yorks_code_is_a_placeholder(tmp_path):
    assert tops(tmp_path, [feature(TRIANGLE, feature_code=1003)], [(210, 0)]) == [0]
