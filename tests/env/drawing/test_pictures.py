"""What the figure and the frames show is checked against the flights themselves."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import oracle
from magk_baselines import Tracker
from magk_env import Flight, InputError, fly, parallel_env, show
from magk_env.drawing import scene
from magk_env.drawing.figure import figure_of
from magk_safety import Gatekeeper, Links
from pictures import CHANGING, CROSSED, WORLD, area, guarded
from worlds import cylinder, straight


@pytest.mark.parametrize("options", [{}, {"links": Links(1.0)}])
@pytest.mark.parametrize("world", ["paper/0", "windy/3"])
def test_a_recorded_commitment_is_clear_and_leads_from_the_aircraft_to_the_path(world, options):
    flight = guarded(world, **options)
    held = np.array([flight.commitments[step] for step in range(len(flight.controls))])
    off = np.linalg.norm(held[:, :, 0, 1:3] - flight.states[:-1, :, :2], axis=-1)
    assert (off <= held[:, :, 0, 4]).all()
    gaps = oracle.clearances(flight.mission.scenario.to_dict(), held[..., 1:4].reshape(-1, 1, 3))
    assert (gaps.reshape(held.shape[:3]) >= held[..., 4] - 1e-6).all()
    path = flight.mission.leader.states(np.arange(-50, held[..., 0].max() + 100, 0.05))[:, :3]
    merges = held[::20, :, 26, 1:4].reshape(-1, 1, 3)
    assert np.linalg.norm(merges - path, axis=-1).min(axis=1).max() < 0.03


def test_recording_changes_no_flight_and_survives_a_file(saved, tmp_path):
    plain = fly(Gatekeeper(parallel_env(WORLD), "tracker"), Tracker())
    assert np.array_equal(plain.states, saved.states)
    assert not plain.commitments
    saved.save(file := tmp_path / "flight.json")
    loaded = Flight.load(file).commitments
    assert loaded.keys() == saved.commitments.keys()
    np.testing.assert_allclose(loaded[7], saved.commitments[7], atol=1e-3)
    table = json.loads(file.read_text())
    table["commitments"][0][1].pop()
    file.write_text(json.dumps(table))
    with pytest.raises(InputError, match="31 points a follower"):
        Flight.load(file)


def test_the_figure_marks_where_and_how_deep(alone, saved):
    figure = figure_of(scene.panes([alone, saved], ["alone", "saved"]))
    top, clearance = figure.subfigs[0].axes[1:3]
    (cross,) = (line for line in top.lines if line.get_label() == "violation")
    np.testing.assert_allclose(cross.get_xydata(), [[28, 5]], atol=1e-6)
    assert clearance.lines[0].get_ydata().min() == pytest.approx(-2, abs=0.01)
    assert clearance.get_title("left") == "least -2 m"
    labels = {line.get_label() for line in figure.subfigs[1].axes[1].lines}
    assert "intervention" in labels
    assert "violation" not in labels


def test_a_slot_is_drawn_only_while_its_follower_flies_and_never_across_a_change():
    changes = [
        {"type": "join", "time": 10, "follower": 1},
        {"type": "offsets", "time": 20, "offsets": [[-3, 9, 0], [-3, -5, 0]]},
    ]
    flight = fly(parallel_env(straight(changes=changes)), Tracker())
    top = figure_of(scene.panes([flight], [""])).subfigs[0].axes[1]
    first, second = (line.get_xydata() for line in top.lines if line.get_label() == "slot")
    assert np.nanmax(abs(np.diff(first[:, 1]))) == 0
    assert np.nanmin(second[:, 0]) == pytest.approx(7)


def test_a_follower_that_joins_inside_an_obstacle_is_marked_there():
    """At a time that, over the step, rounds down to the step before."""
    join = {"type": "join", "time": 4.3, "follower": 1}
    overhead = {"type": "sphere", "center": [5, 9, 900], "radius": 1}
    offsets, obstacles = [[-3, 5, 0], [-3, -9, 0]], [cylinder(1.3, -9, 1), overhead]
    world = straight(offsets=offsets, obstacles=obstacles, changes=[join])
    flight = fly(parallel_env(world, dt=0.1), lambda seen: [0, 0, 1])
    np.testing.assert_allclose(scene.violated(flight)[0], [1.3, -9, 0], atol=1e-6)
    assert list(scene.standing(flight.mission, scene.extent(flight))) == [0]


def test_a_frame_shows_headings_slots_and_commitments():
    def frame(wrap, heading):
        env = wrap(parallel_env(WORLD, render_mode="rgb_array"))
        start = env.unwrapped.pool[0].start() + np.array([0, 3, 0, heading])
        env.reset(options={"start": start})
        return env.render()

    level, turned = (frame(lambda env: env, heading) for heading in (0, 1))
    assert 20 < (level != turned).any(axis=-1).sum() < 1000
    # The blue follower is north of its slot, and only the slot's ring has a hole.
    own = level[..., 2] > level[..., 0] + 50.0
    hole = ndimage.binary_fill_holes(own) & ~own
    (row, column), dart = np.argwhere(hole).mean(axis=0), np.argwhere(own)[0]
    assert row > dart[0] + 10
    assert column == pytest.approx(dart[1], abs=10)
    assert area(level, scene.COMMITMENT) == 0
    assert area(frame(Gatekeeper, 0), scene.COMMITMENT) > 50


def test_show_writes_each_kind_of_file(magk_here, tmp_path, alone, saved):
    alone.save(tmp_path / "a.json")
    replace(saved, commitments={}).save(tmp_path / "b.json")
    outs = [word for kind in ("PDF", "svg") for word in ("--out", f"both.{kind}")]
    assert "b.json holds no commitments" in magk_here("show", "a.json", "b.json", *outs)
    assert (tmp_path / "both.PDF").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(tmp_path / "both.svg").getroot().tag.endswith("svg")
    assert magk_here("show", "a.json").split() == ["wrote", "a.png", "wrote", "a.html"]
    with Image.open(tmp_path / "a.png", formats=["PNG"]) as figure:
        assert area(figure, scene.VIOLATION) > 0
    assert "<title>a.json</title>" in (tmp_path / "a.html").read_text(encoding="utf-8")
    for words, cause in [
        ("a.json --out a.mp4", "must end in one of .html"),
        ("a.json b.json a.json --out all.html", "over two flights fit only a .png"),
        ("a.json " * 13, "from 1 to 12 flights"),
        ("a.json b.json --name one", "a name for each"),
        ("a.png", "a.png"),
        (f"{CHANGING}", "it is a scenario, not a flight"),
        (f"{CHANGING.with_name('result-1.json')}", "it is a result, not a flight"),
    ]:
        assert cause in magk_here("show", *words.split(), status=1)


def test_a_figure_has_a_map_for_each_of_many_flights(magk_here, tmp_path, alone, saved):
    for name, flight in zip("abc", (saved, saved, alone), strict=True):
        flight.save(tmp_path / f"{name}.json")
    assert magk_here("show", "a.json", "b.json", "c.json").split() == ["wrote", "a.png"]
    with Image.open(tmp_path / "a.png") as figure:
        maps = np.asarray(figure.convert("RGB"))[:-50]  # without the legend
    thirds = np.array_split(maps, 3, axis=1)
    assert [area(each, scene.VIOLATION) > 0 for each in thirds] == [False, False, True]
    assert [area(each, scene.INTERVENTION) > 0 for each in thirds] == [True, True, False]
    assert show(alone, saved, saved)._repr_html_().startswith('<img src="data:image/png')


def test_an_animation_has_a_pane_for_each_flight(tmp_path):
    crash, clear = (fly(parallel_env(each, dt=10.0), Tracker()) for each in (WORLD, straight()))
    show(crash, clear).save(tmp_path / "both.gif")
    with Image.open(tmp_path / "both.gif") as animation:
        assert (animation.width, animation.n_frames) == (2 * animation.height, len(crash.states))
        animation.seek(animation.n_frames - 1)
        left, right = np.array_split(np.asarray(animation.convert("RGB")), 2, axis=1)
    assert area(left, scene.VIOLATION) > 0 == area(right, scene.VIOLATION)


def test_the_figure_has_the_traffic_of_the_flight_where_it_is_nearest():
    flight = fly(parallel_env(CROSSED), lambda seen: [0, 0, 1])
    (pane,) = scene.panes([flight], [""])
    solid, top = figure_of([pane]).subfigs[0].axes[:2]
    assert [each.get_text() for each in top.texts] == ["0", "1"]
    assert (top.patches[0].center, top.patches[0].radius) == ((30, 5), 2)
    (flat,), (deep,) = (
        [each for each in a.lines if each.get_label() == "traffic"] for a in (top, solid)
    )
    expected = [[30, 5], [30, 5], [np.nan] * 2, [0, -15], [0, 15]]
    np.testing.assert_allclose(flat.get_xydata(), expected, atol=1e-9)
    np.testing.assert_allclose(deep.get_data_3d(), [[30, 30], [5, 5], [-10, 10]])


def test_a_frame_has_a_track_only_while_it_is_present_and_as_wide_as_its_separation():
    def widths(separation):
        track = {"points": [[1, 30, 9, 0], [2, 30, 9, 0]], "separation": separation}
        env = parallel_env(straight(traffic=[track]), dt=1.5, render_mode="rgb_array")
        env.reset()
        for _ in range(3):
            red, green, blue = np.moveaxis(env.render().astype(int), -1, 0)
            yield ((red > green + 30) & (blue > green + 15)).any(axis=0).sum()
            env.step(dict.fromkeys(env.agents, (0, 0, 1)))

    metre = 0.86 * 512 / 83  # pixels; the view is from -13 to 70 m
    assert [*widths(3)] == [0, pytest.approx(6 * metre, abs=3), 0]
