"""What version 2 adds to an observation, against the oracle's distances and plain interpolation."""

import json

import gymnasium
import numpy as np
import pytest

import oracle
from magk_baselines import Ppo
from magk_env import Mission, PolicyInputs, fly, observation_fields, parallel_env
from magk_safety import Gatekeeper
from worlds import CHANGING, cylinder, random_obstacle, straight, windy

LEVEL = [-150, -90, -65, -45, -30, -20, -10, 0, 10, 20, 30, 45, 65, 90, 150]
BEARINGS = np.radians([*LEVEL, -30, 0, 30, -30, 0, 30])
CLIMBS = np.radians([0] * 15 + [20] * 3 + [-15] * 3)
FAR_LEADER = {"start": [0, 0, 90], "segments": [[60, 0, 0]], "speed": 0.9}
CROSSING = {"points": [[2, 20, -30, 6], [40, 25, 30, 8]], "separation": 2}
BUSY = {"obstacles": [cylinder(25, 6, 3)], "traffic": [CROSSING]}


def seen_from(mission, state, step=0):
    return observation_fields(mission.snapshot(step, [state] * 2).observations[0])


def random_tracks(random, count):
    for _ in range(count):
        times = np.sort(random.choice(130, random.integers(2, 6), replace=False)) / 2 - 2
        points = np.column_stack([times, random.uniform(-40, 40, (len(times), 3))])
        own = {"separation": random.uniform(0.5, 9)} if random.random() < 0.6 else {}
        yield {"points": points.tolist(), **own}


@pytest.mark.parametrize(("count", "keep_clear"), [(0, 0), (12, 0), (12, 0.7), (90, 0.3)])
def test_a_ray_is_clear_up_to_its_range_and_ends_on_a_surface(count, keep_clear):
    random = np.random.default_rng(count)
    centers = random.uniform(-50, 50, (count, 3)) * [1, 1, 0.1]
    obstacles = [random_obstacle(random, each, random.uniform(1, 7)) for each in centers]
    leader = {"start": [70, -30, 0], "start_heading_deg": 90, "segments": [[20, 0, 0]]}
    bounds = [[-60, -55, -9], [85, 60, 12]]
    world = straight(obstacles=obstacles, bounds=bounds, keep_clear=keep_clear, leader=leader)
    mission, table, hits = Mission(world, observation_version=2), world.to_dict(), []
    for state in random.uniform(-1, 1, (25, 4)) * [58, 58, 8, np.pi]:
        seen = seen_from(mission, state)
        metres = 10 * np.concatenate([seen["rays"], seen["rays_up"], seen["rays_down"]])
        if oracle.clearances(table, state[None, :3]) < 0:
            assert not metres.any()
            continue
        level = np.cos(CLIMBS) * np.exp(1j * (state[3] + BEARINGS))
        ends = metres[:, None] * np.column_stack([level.real, level.imag, np.sin(CLIMBS)])
        gaps = oracle.clearances(table, state[:3] + np.linspace(0, 1, 150)[:, None, None] * ends)
        assert gaps.min() > -1e-5
        assert (gaps[-1, metres < 40] < 1e-5).all()
        assert metres.max() <= 40
        hits += [*(metres < 40)]
    assert 0.2 < np.mean(hits) < 0.99


def test_a_ray_meets_a_sheet_and_a_wire_and_passes_what_it_all_but_grazes():
    sheet = {"type": "box", "low": [-9, 25, -1], "high": [9, 25.0001, 1]}
    obstacles = [sheet, cylinder(0, -15, 1e-4), cylinder(20, 2.00001, 2), cylinder(33, 0, 3)]
    world = straight(obstacles=obstacles, leader=FAR_LEADER | {"start": [0, 50, 90]})
    rays = seen_from(Mission(world, observation_version=2), [0, 0, 0, 0])["rays"]
    np.testing.assert_allclose(rays[[1, 7, 13]], [1.49999, 3, 2.5], atol=1e-6)


@pytest.mark.parametrize("count", [0, 3, 200])
def test_the_nearest_traffic_is_that_of_a_plain_search(count):
    random = np.random.default_rng(count)
    tracks = [*random_tracks(random, count)]
    world = straight(traffic=tracks, separation_vertical=3, leader=FAR_LEADER)
    mission = Mission(world, observation_version=2)
    for step in range(0, 120, 3):
        state, time, rows = random.uniform(-20, 20, 4), step / 2, []
        cos, sin = np.cos(state[3]), np.sin(state[3])
        to_body = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        for track in tracks:
            times, *axes = np.transpose(track["points"])
            if not times[0] - 10 <= time <= times[-1]:
                continue
            shown, tick = max(time, times[0]), 0.01 if time < times[-1] else -0.01
            now, then = np.transpose([np.interp([shown, shown + tick], times, a) for a in axes])
            velocity = to_body @ (then - now) / tick - [0.9, 0, 0]
            velocity /= max(abs(velocity).max() / 10, 1)
            sizes = np.array([track.get("separation", 1), track.get("separation", 3)])
            place, wait = to_body @ (now - state[:3]) / 10, (shown - time) / 10
            rows.append([*place, *velocity, *sizes / 10, wait, 1])
        rows.sort(key=lambda row: np.linalg.norm(row[:3]) - row[6])
        expected = [*rows, *[[0] * 10] * 4][:4]
        np.testing.assert_allclose(seen_from(mission, state, step)["traffic"], expected, atol=1e-5)


def test_a_mirrored_world_has_its_rays_backwards():
    def seen(side):
        posts = [cylinder(x, side * y, 3) for x, y in [(20, 9), (4, -12), (-15, 8), (25, -14)]]
        track = {"points": [[0, 9, side * 9, 2], [50, 30, side * -20, 9]]}
        leader = FAR_LEADER | {"start": [0, 60, 90]}
        world = straight(obstacles=posts, traffic=[track], leader=leader)
        return seen_from(Mission(world, observation_version=2), [1, side * 2, 0, side * -0.1], 9)

    one, other = seen(1), seen(-1)
    for name in ("rays", "rays_up", "rays_down"):
        np.testing.assert_allclose(one[name], other[name][::-1], atol=1e-6)
        assert not np.allclose(one[name], other[name])
    signs = [1, -1, 1, 1, -1, 1, 1, 1, 1, 1]
    np.testing.assert_allclose(one["traffic"], other["traffic"] * signs, atol=1e-6)


@pytest.mark.parametrize("scenario", [straight(**BUSY), windy(**BUSY)])
def test_version_2_begins_with_version_1_and_a_snapshot_gives_it_exactly(scenario):
    old, new = (parallel_env(scenario, observation_version=version) for version in (1, 2))
    assert np.array_equal(fly(old, Ppo(), 3).states, fly(new, Ppo(), 3).states)
    old.reset(seed=1), new.reset(seed=1)
    for actions in np.random.default_rng(0).uniform(-1, 1, (90, 2, 3)):
        old.step(old.by_agent(actions)), new.step(new.by_agent(actions))
        team = new.snapshot
        assert np.array_equal(old.snapshot.observations, team.observations[:, :112])
        assert np.array_equal(new.mission.snapshot(*team[:2], team.drift)[2], team.observations)


def test_a_changing_team_is_shown_finite_numbers():
    env = parallel_env(CHANGING, observation_version=2)
    env.reset()
    for _ in range(100):
        seen = env.step(dict.fromkeys(env.agents, (0, 0, 1)))[0]
        assert all(each in env.observation_space(agent) for agent, each in seen.items())
        assert np.isfinite(env.snapshot.observations).all()


def test_threads_and_held_actions_change_no_observation():
    def last(steps, **options):
        envs = gymnasium.make_vec("Formation-v2", 130, scenario=windy(**BUSY), **options)
        envs.reset(seed=0)
        actions = np.random.default_rng(0).uniform(-1, 1, (130, 2, 3))
        return [envs.step(actions)[0] for _ in range(steps)][-1]

    seen = last(6, threads=1)
    assert np.array_equal(seen, last(2, threads=2, action_repeat=3))
    assert observation_fields(seen)["traffic"][..., 0, 9].all()


def test_an_announced_track_is_seen_after_the_next_step():
    env = Gatekeeper(parallel_env(straight(), observation_version=2))
    env.reset()
    assert env.announce({"points": [[0, 0, 25, 0], [9, 0, 25, 0]]})
    seen = env.step(dict.fromkeys(env.agents, (0, 0, 1)))[0]["follower_0"]
    expected = [0.25, 2, 0, -1, 0, 0, 0.1, 0.1, 0, 1]
    np.testing.assert_allclose(observation_fields(seen)["traffic"][0], expected, atol=1e-6)


def shy(observation):
    rays = observation_fields(observation)["rays"]
    return [rays[8:11].sum() - rays[4:7].sum(), 0, 1]


shy.policy_inputs = PolicyInputs(observation_version=2)


def test_a_policy_that_declares_version_2_is_rolled_out_and_recorded(magk_here, tmp_path):
    straight(**BUSY).save(tmp_path / "busy.toml")
    magk_here("bench", "--policy", f"{__name__}:shy", "--suite", "busy.toml", "--out", "shy.json")
    result = json.loads((tmp_path / "shy.json").read_text())
    assert (result["settings"]["observation_version"], result["summary"]["safe"]) == (2, 1)
    assert "look-ahead" not in json.dumps(result)
