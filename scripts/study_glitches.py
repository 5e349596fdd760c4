"""Runs of false fixes against the same runs of NaN: python scripts/study_glitches.py [GLITCHES]

Each glitch falls on one follower of `tracker` in a `windy` world, in calm air or in gusts. It
begins just before that follower passes nearest to an obstacle, or at the first step, and lasts 1 to
10 steps. Offsets are 0.1 to 30 m, and half of them make that obstacle look further off. The
flight goes on for 60 steps after it.
"""

import copy
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from magk_baselines import Tracker
from magk_env import Flight, Mission, Toolkit, fly, load_suite, parallel_env
from magk_env.jit import Floats
from magk_safety import Gatekeeper, SafetyFilter

A_WORLD, AFTER = 20, 60  # glitches, and steps

# From the true states of a run (steps, 4), an offset of some size and a generator, to false ones.
KINDS: dict[str, Callable[[Floats, Floats, np.random.Generator], Floats]] = {
    "offset": lambda true, offset, _: true + offset,
    "scatter": lambda true, offset, random: true + offset * random.normal(size=true.shape),
    "growing": lambda true, offset, _: true + np.outer(np.arange(len(true)) + 1, offset),
    "fading": lambda true, offset, _: true + np.outer(0.6 ** np.arange(len(true)), offset),
    "frozen": lambda true, offset, _: np.tile(true[0], (len(true), 1)),
    "heading": lambda true, offset, _: true + np.array([0, 0, 0, offset[0] / 10]),
}


class Glitch(NamedTuple):
    follower: int
    steps: range
    kind: str
    offset: Floats
    seed: int


class Loop:
    """A filter and a policy in the winds of an earlier flight, with exact fixes unless told."""

    def __init__(self, mission: Mission, winds: Floats) -> None:
        self.mission, self.winds, self.policy = mission, winds, Tracker()
        self.gate, self.states = SafetyFilter(mission, start=mission.start()), [mission.start()]
        self.actions: list[Floats] = []
        self.policy.reset(mission, 0)

    def fly(self, until: int, fixes: Callable[[int, Floats], Floats] | None = None) -> "Loop":
        """The policy sees the true states, so that only the filter's part differs."""
        for step in range(len(self.actions), min(until, self.mission.steps)):
            true = self.states[-1]
            wanted = self.policy.act(self.mission.snapshot(step, true))
            self.actions.append(self.gate.filter(fixes(step, true) if fixes else true, wanted))
            self.states.append(self.mission.advance(true, self.actions[-1]))
            self.states[-1][:, :3] += self.winds[step] * self.mission.dt
        return self

    def flight(self) -> Flight:
        controls = Toolkit(self.mission).controls(np.array(self.actions))
        return Flight(
            self.mission, np.array(self.states), controls, (), self.winds[: len(controls)]
        )


def fixes_in(glitch: Glitch, missing: bool) -> Callable[[int, Floats], Floats]:
    run: list[Floats] = []

    def fixes(step: int, true: Floats) -> Floats:
        seen = true.copy()
        if step in glitch.steps:
            run.append(true[glitch.follower])
            random = np.random.default_rng(glitch.seed)
            false = KINDS[glitch.kind](np.array(run), glitch.offset, random)[-1]
            is_false = not np.array_equal(false, run[-1])
            seen[glitch.follower] = np.nan if missing and is_false else false
        return seen

    return fixes


def glitches_in(flight: Flight, random: np.random.Generator) -> Iterator[Glitch]:
    toolkit = Toolkit(flight.mission)
    for _ in range(A_WORLD):
        follower = int(random.integers(flight.mission.followers))
        steps = random.integers(len(flight.controls), size=100)
        places = flight.states[steps, follower, :3]
        gaps, outwards = toolkit.distances(places)
        first = max(steps[gaps.argmin()] - random.integers(15), 0) * (random.random() > 0.05)
        way = random.normal(size=4) * [1, 1, 0.3, 0]
        if random.random() < 0.5:
            way = np.append(outwards[gaps.argmin()], 0)
        offset = way / np.linalg.norm(way) * 10 ** random.uniform(-1, 1.5)
        run = range(first, first + random.integers(1, 11))
        yield Glitch(
            follower, run, str(random.choice([*KINDS])), offset, int(random.integers(2**32))
        )


def trials(count: int) -> Iterator[tuple[Glitch, Flight, Flight]]:
    """Each glitch, the flight with its false fixes, and the flight with NaN in their place."""
    for seed, scenario in enumerate(list(load_suite("windy"))[: count // A_WORLD]):
        env = Gatekeeper(parallel_env(scenario, weather=["calm", "gusts"][seed % 2]))
        flight = fly(env, Tracker(), seed)
        assert flight.wind is not None
        loop, random = Loop(flight.mission, flight.wind), np.random.default_rng(seed)
        for glitch in sorted(glitches_in(flight, random), key=lambda each: each.steps.start):
            loop.fly(glitch.steps.start)
            false, missing = (
                copy.deepcopy(loop).fly(glitch.steps.stop + AFTER, fixes_in(glitch, each)).flight()
                for each in (False, True)
            )
            yield glitch, false, missing


def main(count: int) -> None:
    rows: dict[str, Counter[str]] = defaultdict(Counter)
    for index, (glitch, false, missing) in enumerate(trials(count), 1):
        is_safe, was_safe = false.figures().safe, missing.figures().safe
        rows[glitch.kind].update(
            {
                "glitches": 1,
                "flown as NaN": int(np.array_equal(false.states, missing.states)),
                "unsafe": int(not is_safe),
                "unsafe with NaN": int(not was_safe),
                "unsafe, but safe with NaN": int(was_safe and not is_safe),
            }
        )
        if was_safe and not is_safe:
            print(f"{false.mission.scenario.name}: {glitch}: {false.figures().clearance:.3f} m")
        if index % 200 == 0:
            print(f"flown {index} of {count}", file=sys.stderr, flush=True)
    for kind, row in sorted(rows.items()):
        print(f"{kind}: {dict(row)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
