"""Soak the guarantee: python tests/soak.py [EPISODES]

Hostile followers fly the compiled batch through random worlds of every scale, with and without
look-ahead and with both fallbacks. The dense oracle judges every episode.
"""

import sys

import numpy as np

import oracle
from hostile import TACTICS
from magk_env import Flight, Snapshot
from magk_safety import NoGuaranteeError
from magk_safety.batch import SafeBatch
from worlds import random_mission

TEAMS = 20  # episodes in each world


def verdicts_in(seed):
    random = np.random.default_rng([seed, 1])
    mission = random_mission(random, bends=3)
    lookahead = {"lookahead": "tracker", "horizon": 10 * mission.dt} if seed % 5 == 0 else {}
    batch = SafeBatch(
        TEAMS,
        fallback="nearest" if seed % 7 == 0 else "commitment",
        scenario=mission.scenario,
        dt=mission.dt,
        fixed_speed=mission.fixed_speed,
        **lookahead,
    )
    batch.reset(seed)
    count = TEAMS * mission.followers
    tactics, states, applied = (
        random.integers(len(TACTICS), size=count),
        [batch.teams.states.copy()],
        [],
    )
    for step in range(mission.steps):
        tactics = np.where(
            random.random(count) < 0.03, random.integers(len(TACTICS), size=count), tactics
        )
        everyone = Snapshot(
            step, states[-1].reshape(count, 4), batch.observations.reshape(count, -1)
        )
        actions = np.array([tactic(everyone, random) for tactic in TACTICS])[
            tactics, np.arange(count)
        ]
        batch.step(actions.reshape(TEAMS, -1, 3))
        states.append(batch.teams.states.copy())
        applied.append(batch.infos()["applied_action"])
    states, controls = np.array(states), oracle.controls_of(mission, applied)
    return [
        oracle.judge(Flight(mission, states[:, team], controls[:, team])) for team in range(TEAMS)
    ]


def soak(episodes):
    flown = refused = 0
    while flown < episodes:
        seed = flown // TEAMS + refused
        try:
            verdicts = verdicts_in(seed)
        except NoGuaranteeError:
            refused += 1
            continue
        assert all(verdict.safe for verdict in verdicts), f"a violation with seed {seed}"
        flown += len(verdicts)
        if flown % 2000 == 0 or flown >= episodes:
            print(
                f"{flown:,} episodes safe in {flown // TEAMS:,} worlds; {refused} worlds refused",
                flush=True,
            )
    return flown


if __name__ == "__main__":
    soak(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
