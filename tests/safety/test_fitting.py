import re

import numpy as np
import pytest

from magk_env import InputError, Mission, Scenario, Toolkit, parallel_env
from magk_safety import ReferenceFilter, fit_bounds, fit_tracking
from worlds import tracked, windy


def test_bounds_fitted_to_a_log_cover_the_weather_that_made_it():
    world = windy(
        leader={"start": [0, 0, 0], "segments": [[200, 0, 0]]},
        wind={"horizontal": 0.06, "vertical": 0.02},
    )
    env, random = parallel_env(world, weather="steady"), np.random.default_rng(0)
    env.reset(seed=0)
    states, actions = [env.snapshot.states], random.uniform(-1, 1, (400, 2, 3))
    actions[100:220, :, 0] = 1  # once round
    for each in actions:
        env.step(env.by_agent(each))
        states.append(env.snapshot.states)
    fitted = fit_bounds(Mission(world), states, actions, factor=1)
    assert 0.06 <= fitted.wind.horizontal < 0.066
    assert 0.02 <= fitted.wind.vertical < 0.025
    assert 0.009 < fitted.noise.position < 0.02
    assert fitted.noise.heading_deg == pytest.approx(0.1, rel=0.02)
    assert fitted.keep_clear == fitted.noise.position
    with pytest.raises(InputError, match="too far from the model"):
        fit_bounds(Mission(world), states, -actions)
    with pytest.raises(InputError, match="a log is states"):
        fit_bounds(Mission(world), states, actions[1:])


MISSION = Mission(windy())
SWINGS = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], (12, 2, 3)), 40, axis=0)
SWINGS[:130, :, 0] = 1


def plant(actions, lags=(0, 0, 0), slowness=1.0, wind=(0, 0, 0), substeps=20):
    """The states of a plant whose controls lag, by Euler's rule."""
    commands, h = Toolkit(MISSION).controls(actions), MISSION.dt / substeps
    now, states = commands[0].copy(), [np.zeros((2, 4))]
    for command in np.repeat(commands, substeps, axis=0):
        now += (command - now) * h / np.maximum(lags, h)
        turn, climb, speed = (now * [1, 1, slowness]).T
        level = speed * np.cos(climb) * np.exp(1j * (states[-1][:, 3] + turn * h / 2))
        rates = np.column_stack([level.real, level.imag, speed * np.sin(climb), turn])
        states.append(states[-1] + h * (rates + np.array([*wind, 0])))
    return np.array(states[::substeps])


@pytest.mark.parametrize(
    ("lags", "named"),
    [
        ((0, 0, 5), {"speed": 5}),
        ((3, 0, 0), {"turn rate": 3}),
        ((0, 4, 9), {"climb": 4, "speed": 9}),
        ((2, 0, 8), {"turn rate": 2, "speed": 8}),
    ],
)
def test_a_control_that_lags_is_named_and_the_wind_is_not_blamed(lags, named):
    with pytest.raises(InputError, match="ReferenceFilter") as refusal:
        fit_bounds(MISSION, plant(SWINGS, lags), SWINGS)
    said = re.findall(r"its ([a-z ]+) by about ([\d.]+) s", str(refusal.value))
    assert {name: float(lag) for name, lag in said} == pytest.approx(named, rel=0.1)
    assert "m/s" not in str(refusal.value)


def test_a_storm_is_not_blamed_on_a_slight_lag_and_the_speeds_advised_hold_it():
    with pytest.raises(InputError, match="cannot hold a wind") as refusal:
        fit_bounds(MISSION, plant(SWINGS, (0, 0, 0.05), wind=(0.15, 0, 0)), SWINGS)
    speeds = re.search(r"needs speeds from ([\d.]+) to ([\d.]+)", str(refusal.value)).groups()
    vehicle = MISSION.scenario.to_dict()["vehicle"] | {"speed": [*map(float, speeds)]}
    wider = Mission(windy(vehicle=vehicle), MISSION.dt)
    states = [np.zeros((2, 4))]
    for actions in SWINGS:
        states.append(wider.advance(states[-1], actions) + np.array([0.15 * wider.dt, 0, 0, 0]))
    assert fit_bounds(wider, states, SWINGS).wind.horizontal > 0.15


def test_a_log_on_one_heading_is_not_trusted_and_the_advice_mends_it():
    """A tailwind hides that the plant is 4% slow, and adds to that on the way back."""
    one_way = SWINGS.copy()
    one_way[..., 0] = np.resize([1, -1, -1, 1], len(one_way))[:, None]
    log = plant(one_way, slowness=0.96, wind=(0.03, 0, 0)), one_way
    with pytest.raises(InputError, match=r"lacks flight on headings from \d° leftwards to 35\d°"):
        fit_bounds(MISSION, *log)
    misled = fit_bounds(MISSION, *log, allow_incomplete=True)
    mended = fit_bounds(MISSION, plant(SWINGS, slowness=0.96, wind=(0.03, 0, 0)), SWINGS)
    assert misled.wind.horizontal < 0.03 + 0.04 * 0.9 < mended.wind.horizontal


def test_a_control_that_never_reaches_its_limit_is_named():
    gentle = SWINGS.clip([-1, -0.5, -1], [1, 1, 0])
    with pytest.raises(InputError, match=r"lacks the steepest descent; top speed\."):
        fit_bounds(MISSION, plant(gentle), gentle)


@pytest.mark.parametrize("wind", [(0, 0, 0), (0.04, -0.03, 0.01)])
@pytest.mark.parametrize(
    ("scale", "heading", "cause"),
    [
        ([1, 1, 1, 180 / np.pi], 0, r"be in degrees: give np.radians\(heading"),
        ([1, 1, 1, -1], np.pi / 2, "be from a compass"),
        ([1, 1, 1, -180 / np.pi], 90, "be in degrees from a compass"),
        ([1, 1, 1, -1], 0, "be clockwise"),
        ([1, 1, 1, -180 / np.pi], 0, "be in degrees, clockwise"),
        ([1, -1, 1, -1], 0, "turns against its commands"),
        ([1, 1, -1, 1], 0, "climbs against its commands"),
        ([3.281, 3.281, 3.281, 1], 0, "covers 3.3 times the distance"),
    ],
)
def test_other_units_and_axes_are_named(scale, heading, cause, wind):
    states = plant(SWINGS, (0.05, 0, 0.05), wind=wind, substeps=4) * scale + [0, 0, 0, heading]
    states[..., 3] %= 360 if abs(scale[3]) > 1 else 2 * np.pi
    with pytest.raises(InputError, match=cause) as refusal:
        fit_bounds(MISSION, states, SWINGS)
    assert not re.search("lag|wind", str(refusal.value))


OPEN_AIR = Mission(
    tracked(offsets=[[0, 100, 0]], leader={"start": [0, 0, 0], "segments": [[300, 0, 0]]})
)
HARDEST = [(1, 1, 1), (-1, -1, -1), (-1, 1, 1), (1, -1, -1), (1, 1, 1), (-1, -1, 1)]


def late_and_aside(manoeuvres, mission=OPEN_AIR):
    """A log of an aircraft up to 0.5 s late, 0.2 m to the left and 0.1 m low."""
    guide = ReferenceFilter(mission)
    for action in np.repeat(manoeuvres, 80, axis=0):
        guide.step([action])
    times = np.arange(0, guide.time, 0.125)
    flown = guide.reference(np.maximum(times - 0.5, 0))
    flown[..., :3] += np.stack(
        np.broadcast_arrays(-0.2 * np.sin(flown[..., 3]), 0.2 * np.cos(flown[..., 3]), -0.1), -1
    )
    return times, guide.reference(times), flown


def test_tracking_bounds_are_the_errors_on_each_axis():
    fitted = fit_tracking(OPEN_AIR, *late_and_aside(HARDEST), factor=2, sensor=0.01)
    expected = {"across": 0.41, "vertical": 0.21, "along": 1.01, "acceleration": 0.01}
    assert fitted == pytest.approx(expected, rel=1e-6)
    assert Scenario.from_dict(OPEN_AIR.scenario.to_dict() | {"tracking": fitted})


def test_a_log_may_begin_in_flight_and_fall_between_the_steps():
    log, true = late_and_aside(HARDEST), {"across": 0.2, "vertical": 0.1, "along": 0.5}
    trimmed = fit_tracking(OPEN_AIR, *(each[40:] for each in log), factor=1)
    doubts = {"across": 0.05, "vertical": 0.35, "along": 0.15}  # of 0.5 m of path before the log
    assert all(error <= trimmed[axis] < error + doubts[axis] for axis, error in true.items())
    sparse = fit_tracking(OPEN_AIR, *(each[43::4] for each in log), factor=1)
    assert all(error <= sparse[axis] < error + 0.3 + doubts[axis] for axis, error in true.items())


@pytest.mark.parametrize(
    ("manoeuvres", "lacked", "flown"),
    [
        (
            [(1, c, s) for _, c, s in HARDEST],
            "a full right turn at top speed",
            "left turn at|climb",
        ),
        ([(t, 0, s) for t, _, s in HARDEST], "the steepest climb at top speed", "turn|headings"),
        ([(t, c, 1) for t, c, _ in HARDEST], "slowing down fully", "at top speed|straight after"),
        ([(0, c, s) for _, c, s in HARDEST], "flight on headings", "climb|descent"),
    ],
)
def test_the_manoeuvres_that_a_log_lacks_are_named(manoeuvres, lacked, flown):
    with pytest.raises(InputError, match=lacked) as caught:
        fit_tracking(OPEN_AIR, *late_and_aside(manoeuvres))
    assert not re.search(flown, str(caught.value))
    fitted = fit_tracking(OPEN_AIR, *late_and_aside(manoeuvres), allow_incomplete=True)
    assert fitted["across"] == pytest.approx(1.25 * 0.2)


@pytest.mark.parametrize("seed", range(40))
def test_no_sample_of_a_log_lapses_under_its_own_bounds(seed):
    """The errors are greatest at the log's ends, beside a path that it does not show."""
    random, guide = np.random.default_rng(seed), ReferenceFilter(OPEN_AIR)
    actions = np.repeat(random.choice([-1, 0, 1], (40, 1, 3)), 2, axis=0)
    for action in actions:
        guide.step(action)
    times = random.choice([0.1, 0.5, random.uniform(3, 9), 6]) + np.arange(0, 20, 0.125)
    shares = np.linspace(1, -1, len(times)) ** 9 * random.choice([-1, 1, 1])
    flown = guide.reference((times - random.uniform(0, 3) * shares).clip(0))
    flown[..., :3] += abs(shares[:, None, None]) * random.normal(0, 0.3, 3)
    log = times, guide.reference(times), flown
    fitted = fit_tracking(OPEN_AIR, *log, factor=1, allow_incomplete=True)
    worst = np.max([guide.errors(*each)[0] for each in zip(times, flown, strict=True)], axis=0)
    bounds = np.array([fitted[axis] for axis in ("across", "vertical", "along")])
    assert (worst <= bounds).all()
    assert (bounds < worst + 3).all()


@pytest.mark.parametrize(
    "saved",
    [np.float32, lambda times: times.round(3), lambda times: times.round(2)],
    ids=["float32", "ms", "cs"],
)
def test_one_sample_a_step_is_enough_with_rounded_times(saved):
    mission = Mission(OPEN_AIR.scenario, 1 / 3)
    guide = ReferenceFilter(mission)
    for action in np.repeat(HARDEST, 120, axis=0):
        guide.step([action])
    times = np.arange(720) * mission.dt
    reference = guide.reference(times)
    log = saved(times), reference, reference + np.array([0, 0, 0.1, 0, 0, 0, 0])
    assert 0.1 <= fit_tracking(mission, *log, factor=1)["vertical"] < 0.12
    with pytest.raises(InputError, match="at most the step"):
        fit_tracking(mission, *(np.delete(each, 300, axis=0) for each in log))


def test_a_log_that_cannot_be_used_is_refused():
    times, reference, flown = late_and_aside(HARDEST[:1])
    for log, cause in [
        ((times[1:], reference, flown), "a log is times"),
        ((times, reference[..., :4], flown), "a log is times"),
        ((times, reference, flown[:, 0]), "a log is times"),
        ((times[:, None], reference, flown), "a log is times"),
        ((times, reference, flown * np.nan), "finite"),
        ((times[::-1], reference, flown), "must increase"),
        ((times[::8], reference[::8], flown[::8]), "at most the step of 0.5 s"),
        ((times[::5], reference[::5], flown[::5]), "at most the step of 0.5 s"),
        ((times, reference * [1, 1, 1, -1, 1, 1, 1], flown), "from x towards y"),
        ((times, 0 * reference, flown), "positive speed"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit_tracking(OPEN_AIR, *log)
    with pytest.raises(InputError, match="the key 'tracking'"):
        fit_tracking(MISSION, times, reference, flown)
