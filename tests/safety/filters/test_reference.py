"""A reference is safe to follow. scripts/remove_checks.py shows that these need each margin."""

import copy
import math
import pickle

import gymnasium
import numpy as np
import pytest

import oracle
from hostile import Hostile
from magk_baselines import Tracker
from magk_env import Flight, InputError, Mission, Scenario, Suite, fly, parallel_env, with_wind
from magk_env.tracking.bounds import TrackingBounds, around_place
from magk_env.tracking.tube import Tube
from magk_safety import Gatekeeper, Links, NoGuaranteeError, ReferenceFilter
from worlds import TRACKING, cylinder, random_mission, straight, tracked


def guided(guide, policy, steps, silent_steps=0):
    for step in range(steps + silent_steps):
        guide.step(policy.act(guide.snapshot()) if step < steps else None)
    return guide


def as_flight(mission, guide):
    """The oracle flies its controls again, and checks them against its states."""
    times = np.arange(round(guide.time / mission.dt) + 1) * mission.dt
    controls = guide.reference(times[1:] - mission.dt / 2)[..., 4:]
    return Flight(mission, guide.reference(times)[..., :4], controls)


@pytest.mark.parametrize("batch", range(4))
def test_no_placing_within_the_bounds_is_unsafe_whatever_the_policy(batch, pytestconfig):
    seeds, flown = range(batch, pytestconfig.getoption("episodes") // 4, 4), 0
    for seed in seeds:
        random, policy = np.random.default_rng(seed), Hostile()
        mission = random_mission(random, most=4, bends=4, tracking=True)
        policy.reset(mission, seed)
        fallback = "nearest" if seed % 5 == 0 else "commitment"
        try:
            guide = ReferenceFilter(mission, [None, "tracker", policy][seed % 3], None, fallback)
        except NoGuaranteeError:
            continue
        steps = int(random.integers(1, mission.steps + 1))
        guided(guide, policy, steps, mission.steps * 3 // 2 - steps)
        assert oracle.judge(as_flight(mission, guide)).safe, f"seed {seed}"
        flown += 1
    assert flown > len(seeds) / 2


class Steady:
    def __init__(self, *action):
        self.act = lambda team: [action]


@pytest.mark.parametrize(
    ("hazard", "action"),
    [
        ({"bounds": [[-99, -99, -99], [199, 9, 99]]}, (0.05, 0, 0)),
        ({"bounds": [[-99, -99, -99], [199, 99, 1]]}, (0, 0.1, 0)),
        ({"offsets": [[-5, 0, 0]]}, (0, 0, 1)),
        ({"offsets": [[0, 5, 0]], "tracking": TRACKING | {"along": 0}}, (-0.04, 0, 0)),
        ({"offsets": [[0, 0, 2]], "tracking": TRACKING | {"along": 0}}, (0, -0.05, 0)),
    ],
    ids=["a wall", "a roof", "from behind", "from the side", "from above"],
)
def test_a_follower_that_presses_on_leaves_the_adversary_nearly_no_room(hazard, action):
    mission = Mission(tracked(**{"offsets": [[-9, 7, 0]], **hazard}), 0.1)
    guide = guided(ReferenceFilter(mission), Steady(*action), mission.steps)
    verdict = oracle.judge(as_flight(mission, guide))
    assert 0 <= min(verdict.clearance, verdict.separation - 1) < 0.15


@pytest.mark.parametrize(
    "bounds", [(2.0, 0.0, 2.0), (3.0, 1.0, 0.0), (0.0, 0.5, 3.0), (1.0, 0.5, 4.0)]
)
def test_the_tube_around_a_place_is_nearly_attained_in_the_tightest_climbing_turn(bounds):
    vehicle, seconds = straight().vehicle.limits(), np.full(2000, 0.01)
    path = oracle.integrate(np.zeros(4), 0.1, vehicle.climb_max, vehicle.speed_min, seconds)[0]
    table = dict(zip(TRACKING, bounds, strict=False))
    off = oracle.displaced(path, [1000], table, oracle.CORNERS)[0] - path[1000]
    tube = around_place(Tube(0.0, 0.0, 0.0), TrackingBounds(*bounds), vehicle)
    assert 0.9 * tube.wide < np.hypot(*off.T[:2]).max() <= tube.wide + 1e-9
    assert abs(off[:, 2]).max() == pytest.approx(tube.tall)


def test_a_follower_speeds_up_at_the_limit_and_catches_up():
    mission = Mission(tracked(leader={"start": [0, 0, 0], "segments": [[200, 0, 0]], "speed": 0.9}))
    policy, start = Tracker(), mission.slots() - [[8, 0, 0, 0], [0, 0, 0, 0]]
    policy.reset(mission, 0)
    guide = guided(ReferenceFilter(mission, policy, start=start), policy, 1)
    assert guide.reasons() == ["acceleration limit", None]
    guided(guide, policy, mission.steps - 1)
    speeds = guide.reference(np.arange(0.25, 30, 0.5))[:, 0, 6]
    np.testing.assert_allclose(speeds, np.minimum(0.905 + 0.005 * np.arange(60), 1), atol=1e-4)
    np.testing.assert_allclose(guide.snapshot().states, mission.slots(mission.steps), atol=0.05)


@pytest.mark.parametrize("links", [None, Links(1.0, 0.2)], ids=["perfect", "lossy"])
def test_the_wrapper_keeps_the_same_bounds(links):
    scenario = tracked(obstacles=[cylinder(30, 6, 3)])
    for seed in range(4):
        flight = fly(Gatekeeper(parallel_env(scenario), links=links), Hostile(), seed)
        assert oracle.judge(flight).safe


def test_training_in_the_batch_flies_the_same_reference():
    scenario = tracked(obstacles=[cylinder(30, 6, 3)])
    suite = Suite("mixed", [straight(), scenario])
    envs = gymnasium.make_vec("magk_safety:SafeFormation-v0", 1, suite=suite)
    guide, random = ReferenceFilter(Mission(scenario)), np.random.default_rng(0)
    envs.reset(seed=0, options={"world": 1})
    for actions in np.repeat(random.uniform(-1, 1, (10, 2, 3)), 11, axis=0):
        guide.step(actions)
        np.testing.assert_array_equal(envs.step(actions[None])[0][0], guide.snapshot().observations)


@pytest.fixture(scope="module")
def guide():
    mission, policy = Mission(tracked()), Hostile()
    policy.reset(mission, 3)
    return guided(ReferenceFilter(mission), policy, 100)


def test_errors_are_measured_from_the_point_abeam_and_lapse_just_past_each_bound(guide):
    times, random = np.linspace(0, guide.time, 50_001), np.random.default_rng(0)
    paths = guide.reference(times, leader=True)[..., :3].swapaxes(0, 1)
    sizes = np.array([TRACKING[axis] for axis in ("along", "across", "vertical")])
    for sample in random.integers(2000, 48_000, 100):
        shares = random.uniform(-1.2, 1.2, (3, 1, 3))
        places = [
            oracle.displaced(p, [sample], TRACKING, s)[0, 0]
            for p, s in zip(paths, shares, strict=True)
        ]
        expected = np.roll(abs(shares[:, 0]) * sizes, -1, axis=1)
        np.testing.assert_allclose(guide.errors(times[sample], places), expected, atol=1e-4)
        assert guide.lapsed(times[sample], places) == (abs(shares[:, 0]) > 1).any(axis=1).tolist()


def test_a_place_has_lapsed_if_the_sensors_error_could_put_it_outside(guide):
    places = guide.reference([9])[0, :, :3] + [0, 0, 0.15]
    assert guide.lapsed(9, places, sensor=0.04) == [False, False]
    assert guide.lapsed(9, places, sensor=0.06) == [True, True]
    with pytest.raises(InputError, match="sensor is one number"):
        guide.lapsed(9, places, sensor=[1, 1, 2])


def test_a_place_beyond_either_end_or_not_finite_has_lapsed(guide):
    for time, way in [(0, -1), (guide.time, 1)]:
        rows = guide.reference([time])[0]
        ahead = way * np.column_stack([np.cos(rows[:, 3]), np.sin(rows[:, 3]), [0, 0]])
        assert guide.lapsed(time, rows[:, :3] + ahead * [[0.29], [0.31]]) == [False, True]
    for axis in range(3):
        places = guide.reference([9])[0]
        places[:, axis] = math.nan, math.inf
        assert guide.lapsed(9, places) == [True, True]


def test_what_is_fixed_never_changes_and_nothing_else_is_given(guide):
    guide, times = copy.deepcopy(guide), np.linspace(0, 49.9, 300)
    before = guide.reference(times)
    with pytest.raises(InputError, match=r"fixed from 0 to 50 s, not at 50\.5 s: call step"):
        guide.reference([1, 50.5])
    guide.step()
    assert guide.reference([1, 50.5]).shape == (2, 2, 7)
    assert np.array_equal(pickle.loads(pickle.dumps(guide)).reference(times), before)
    for wrong in (-1, math.nan, 51):
        with pytest.raises(InputError, match="the reference is fixed from 0"):
            guide.lapsed(wrong, np.zeros((2, 3)))
    with pytest.raises(InputError, match=r"places must have shape \(2, 3\)"):
        guide.lapsed(1, np.zeros((4, 3)))


def test_scenarios_that_cannot_have_a_reference_are_refused():
    with pytest.raises(InputError, match="the key 'tracking'"):
        ReferenceFilter(Mission(straight()))
    with pytest.raises(InputError, match="tracking, or wind and noise, but not both"):
        with_wind(tracked(), 0.01)
    with pytest.raises(InputError, match="cannot join or leave"):
        ReferenceFilter(Mission(tracked(changes=[{"type": "leave", "time": 9, "follower": 0}])))
    with pytest.raises(InputError, match=r"tracking\.acceleration"):
        tracked(tracking={"across": 1, "vertical": 1, "along": 1})
    with pytest.raises(NoGuaranteeError, match=r"too near obstacle 0.* needs 0\.3\d+ m sideways"):
        ReferenceFilter(Mission(tracked(obstacles=[cylinder(30, 2.25, 2)])))
    with pytest.raises(InputError, match=r"1,000 steps: give tracking\.acceleration") as refusal:
        ReferenceFilter(Mission(tracked(tracking=TRACKING | {"acceleration": 1e-4})))
    advised = float(str(refusal.value).partition("at least ")[2].partition(",")[0])
    assert ReferenceFilter(Mission(tracked(tracking=TRACKING | {"acceleration": advised})))


def test_a_planned_leader_leaves_room_for_the_bounds_and_the_file_keeps_them(tmp_path):
    wide = TRACKING | {"across": 2, "along": 0}
    leader, offsets = {"start": [0, 0, 0], "goal": [80, 0, 0]}, [[-9, 0, 0]]
    world = tracked(leader=leader, offsets=offsets, tracking=wide, obstacles=[cylinder(40, 0, 5)])
    world.save(tmp_path / "world.toml")
    mission = Mission(Scenario.load(tmp_path / "world.toml"))
    assert mission.leader.clearance > 2
    assert ReferenceFilter(mission).commitments()[0].margin > 2
