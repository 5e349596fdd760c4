"""Each bound of the tube holds, and is nearly attained. scripts/remove_checks.py removes each."""

from functools import cache

import numpy as np
import pytest

import oracle
from magk_env import Flight, Mission
from magk_env.tracking.tube import demand
from magk_safety import SafetyFilter
from worlds import windy

DT, STEPS = 0.5, 500
LEVEL = {"turn_radius": 10, "climb_deg": [0, 0], "speed": [0.3, 1]}
STEEP = {"turn_radius": 10, "climb_deg": [-40, 40], "speed": [0.3, 1]}


def circling(limits):
    return [[STEPS * DT, limits.speed_max / limits.turn_radius, 0]]


def climbing(limits):
    return [[STEPS * DT, limits.speed_max / limits.turn_radius, limits.climb_max]]


def weaving(limits):
    turn = limits.speed_max / limits.turn_radius
    return [[DT / 2, turn, 0], [DT / 2, -turn, 0]] * STEPS


def bobbing(limits):
    return [[DT / 2, 0, limits.climb_max], [DT / 2, 0, limits.climb_min]] * STEPS


def outwards(error, heading, step):
    return error / (abs(error) or 1) or 1


def from_the_right(error, heading, step):
    return 1j * heading


def veering(error, heading, step):
    """It builds up the crab, and then blows every other way for a moment."""
    return heading * (1j * (-1) ** (step // 125) if step % 25 < 22 else np.exp(1j * (step // 25)))


@cache
def pushed(path, blow, steep=False, wind=(0.0, 0.0), noise=(0.0, 0.0)):
    """The most that one silent follower's errors reach, each as a share of its bound."""
    world = {
        "vehicle": STEEP if steep else LEVEL,
        "wind": dict(zip(["horizontal", "vertical"], wind, strict=True)),
        "noise": dict(zip(["position", "heading_deg"], noise, strict=True)),
        "separation": 0.01,
    }
    limits = Mission(windy(**world)).leader.limits
    leader = {"start": [0, 0, 0], "speed": limits.speed_max, "segments": path(limits)}
    world["offsets"] = [[-40 * DT * limits.speed_max, 0, 0]]  # so its steps keep time with the path
    mission = Mission(windy(**world, leader=leader))
    bounds, vehicle = mission.world.disturbance, mission.world.vehicle
    needs = demand(vehicle, bounds, DT, mission.leader.limits)
    tube, law, bias = needs.tube, needs.law, np.array([0, 0, 0, bounds.heading])

    states, flown, winds, errors = [mission.slots()], [], [], []
    gate = SafetyFilter(mission, start=states[0] + bias)
    (commitment,) = gate.commitments()
    for step in range(STEPS):
        (believed,), (planned,) = states[-1] + bias, commitment.states([step * DT])
        ahead, along = np.exp(1j * believed[3]), np.exp(1j * planned[3])
        off = believed - planned
        error = off[0] + 1j * off[1] + law.nose * (ahead - along)
        errors.append([abs(error), abs(np.angle(ahead / along)), abs(off[2])])
        # The worst noise turns the correction aside as far as it can, left and right in turn.
        aside = np.arccos(min(bounds.position / (abs(error) or 1), 1)) * (-1) ** step
        lie = -bounds.position * outwards(error, 0, 0) * np.exp(1j * aside) * (step > 0)
        lie = [0, 0, -bounds.position * (step > 0), 0] if steep else [lie.real, lie.imag, 0, 0]
        flown.append(gate.filter([believed + lie], np.full((1, 3), np.nan)))
        assert not any(gate.lapsed())
        level = bounds.horizontal * blow(error, ahead, step)
        winds.append([[level.real, level.imag, bounds.vertical]])
        states.append(mission.advance(states[-1], flown[-1]))
        states[-1][:, :3] += np.multiply(winds[-1], DT)

    controls = oracle.controls_of(mission, flown)
    verdict = oracle.judge(Flight(mission, np.array(states), controls, wind=np.array(winds)))
    off = verdict.places[1] - commitment.states(verdict.times)[:, :3]
    ends = off[:: oracle.SUBSTEPS]
    chords = np.column_stack(
        [np.interp(verdict.times, verdict.times[:: oracle.SUBSTEPS], each) for each in ends.T]
    )
    distance, (nose, crab, height) = np.linalg.norm(off, axis=1), np.max(errors, axis=0)
    middle = (needs.fastest + needs.slowest) / 2
    return {
        "radius": distance.max() / commitment.margin,
        "growing radius": (distance / commitment.margins(verdict.times)).max(),
        "width": np.hypot(*off.T[:2]).max() / tube.wide,
        "nose": nose / law.nose_error,
        "crab": crab / law.crab,
        "sag": np.hypot(*(off - chords).T[:2]).max() / needs.sag,
        "height at steps": height / (law.height_error + 1e-5),
        "height": abs(off[:, 2]).max() / (tube.tall + 1e-5),
        "turn": abs(controls[..., 0]).max() / 0.1,
        "speed": abs(controls[..., 2] - middle).max() / (needs.fastest - middle),
    }


CROSSWIND = {"wind": (0.15, 0.0)}
UPDRAUGHT = {"steep": True, "wind": (0.0, 0.1), "noise": (0.05, 0.0)}


@pytest.mark.parametrize(
    ("bound", "least", "path", "blow", "options"),
    [
        ("radius", 0.9, circling, from_the_right, CROSSWIND),
        ("radius", 0.9, climbing, from_the_right, {"steep": True, "wind": (0.15, 0.03)}),
        ("growing radius", 0.9, circling, from_the_right, CROSSWIND),
        ("width", 0.9, circling, from_the_right, CROSSWIND),
        ("nose", 0.99, circling, outwards, CROSSWIND),
        ("nose", 0.95, circling, outwards, {"wind": (0.1, 0.0), "noise": (0.05, 0.0)}),
        ("width", 0.7, circling, outwards, {"noise": (0.5, 0.0)}),
        ("crab", 0.9, circling, from_the_right, CROSSWIND),
        ("crab", 0.75, circling, from_the_right, {"noise": (0.0, 5.0)}),
        ("crab", 0.7, weaving, outwards, {"wind": (0.001, 0.0)}),
        ("sag", 0.4, bobbing, outwards, UPDRAUGHT),
        ("height at steps", 0.99, bobbing, outwards, UPDRAUGHT),
        ("height", 0.7, bobbing, outwards, UPDRAUGHT),
        ("turn", 0.9, circling, veering, CROSSWIND),
        ("speed", 0.85, circling, veering, CROSSWIND),
    ],
)
def test_a_bound_holds_and_is_nearly_attained(bound, least, path, blow, options):
    shares = pushed(path, blow, **options)
    assert all(share <= 1 + 1e-6 for share in shares.values()), shares
    assert shares[bound] >= least
