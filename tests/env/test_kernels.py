"""The toolkit for compiled code, against the oracle's dense sampling."""

import pydoc

import numpy as np
import pytest

import oracle
from magk_env import MagkError, Mission, Toolkit, kernels
from magk_env.kernels import SEGMENT, Control, call, kernel, lay, read_pose
from worlds import among_traffic, random_mission, straight, volume


@kernel
def gaps(world, state, time, place):
    pose = read_pose(state)
    return (
        kernels.obstacle_gap(world, pose),
        kernels.traffic_gap(world, pose, time),
        kernels.aircraft_gap(world, pose, place),
    )


@kernel
def first_contacts(world, plan, state, control, start, end):
    lay(plan[0], start, end - start, read_pose(state), Control(control[0], control[1], control[2]))
    return (
        kernels.first_hit(world, plan, end, 0.0),
        kernels.first_meeting(world, plan, world.path, end, 0.0),
    )


def sampled(table, kit, state, control, times):
    """How far it is from an obstacle, from traffic and from the leader; negative in contact."""
    controls, step = np.tile(control, (len(times) - 1, 1)).T, times[1] - times[0]
    places = oracle.integrate(state, *controls, step)[0]
    since_the_start = np.append(np.linspace(0, times[0], 2000), times)
    apart = (places - oracle.leader_at(table, since_the_start)[0][2000:]) / kit.separation
    return (
        oracle.clearances(table, places) / kit.turn_radius,
        oracle.from_traffic(table, places, times) - 1,
        np.linalg.norm(apart, axis=1) - 1,
    )


def test_gaps_and_first_contacts_are_those_of_dense_sampling():
    random, met = np.random.default_rng(0), np.zeros(2)
    for _ in range(12):
        mission = among_traffic(random, random_mission(random))
        kit, table, end = Toolkit(mission), mission.scenario.to_dict(), mission.steps * mission.dt
        for start in random.uniform(0, end * 0.9, 12):
            state = kit.slots(start + random.uniform(0, 2) * kit.turn_radius / kit.highest[2])[0]
            control = kit.controls(random.uniform(-1, 1, 3) * random.choice([0, 1], 3))
            times = np.linspace(start, end, 2001)
            solid, traffic, leader = sampled(table, kit, state, control, times)

            found = call(gaps, None, kit.world, state, start, mission.leader.states([start])[0, :3])
            assert found[0] == pytest.approx(solid[0] * kit.turn_radius, abs=1e-6)
            assert (found[1] < 0) == (traffic[0] < 0)
            assert found[2] == pytest.approx(leader[0] * kit.separation[0], rel=1e-3)

            plan = np.zeros(1, SEGMENT)
            firsts = call(first_contacts, None, kit.world, plan, state, control, start, end)
            assert (np.minimum(solid, traffic)[times < firsts[0]] > -1e-4).all()
            assert (leader[times < firsts[1]] > -1e-4).all()
            for first, kinds in zip(firsts, [slice(2), slice(2, 3)], strict=True):
                if start < first < np.inf:
                    until = np.linspace(start, first + 1e-9, 2001)
                    assert np.min(sampled(table, kit, state, control, until)[kinds], 0)[-1] < 1e-3
            met += np.isfinite(firsts)
    assert (met >= 5).all()


def test_the_worst_world_holds_every_place_that_an_intruder_can_reach():
    """It is planned at y = 12 and strays up to 8 m, at 0.3 m/s. Its separation is 2 m."""
    kit, state = Toolkit(Mission(straight(traffic=[volume()]))), np.array([60.0, 0, 0, 0])

    def gap(world, time):
        return call(gaps, None, world, state, time, state)[1]

    assert gap(kit.worst_world, 10.0) == pytest.approx(12 - 8 - 2)
    kit.report(0, 10.0, [60, 15, 0])
    assert gap(kit.world, 20.0) == pytest.approx(15 - 2)
    assert gap(kit.worst_world, 20.0) == pytest.approx(15 - 0.3 * 10 - 2)
    assert gap(kit.worst_world, 400.0) == pytest.approx(12 - 8 - 2)


@kernel
def allocates(size):
    return np.zeros(size)[0]


def test_a_kernel_that_cannot_be_compiled_names_its_line_and_help_shows_arguments():
    with pytest.raises(MagkError, match=r"allocates at .*test_kernels\.py:\d+.*allocate nothing"):
        allocates(3)
    assert "to_control(vehicle" in pydoc.plain(pydoc.render_doc(kernels.to_control))
