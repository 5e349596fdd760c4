"""How often gatekeeper rejects an action that was safe: python scripts/study_rejections.py

Policies fly training worlds behind the one-step filter. Before each step, the first follower's
action is put to each breadth of join search. One that none accepts is put to the far wider search
used for first commitments; if that succeeds, the action was in fact safe.
"""

from collections import Counter
from copy import deepcopy

import numpy as np

from magk_baselines.ppo.policy import Ppo
from magk_baselines.simple import Random, Tracker
from magk_env import Mission, Policy, load_suite
from magk_env.geometry.motion import SEGMENT, Control, read_pose
from magk_env.geometry.vehicle import to_control
from magk_env.jit import kernel
from magk_safety import SafetyFilter
from magk_safety.core.joins import DIRECT, LOOPING, Breadth, Stem, hold, plan_join_to_backup
from magk_safety.core.start import commit_from
from magk_safety.core.validation import VALID, Airspace, Verdict, explain

WORLDS = 20
BREADTHS = {"direct joins": DIRECT, "looping joins": LOOPING}


@kernel
def is_clear(airspace: Airspace, here: Stem, control: Control) -> bool:
    return hold(airspace, here, control, 1)[0]


@kernel
def join_after(
    airspace: Airspace, here: Stem, control: Control, breadth: Breadth
) -> tuple[int, int]:
    return plan_join_to_backup(airspace, hold(airspace, here, control, 1)[1], breadth)[0][:]


def judge(
    gate: SafetyFilter, mission: Mission, step: int, states: np.ndarray, actions: np.ndarray
) -> list[str]:
    airspace = Airspace(
        mission.world, gate._backup, deepcopy(gate._team.board), 0, step * mission.dt
    )
    here = Stem(np.zeros(8, SEGMENT), 0, step * mission.dt, read_pose(states[0]))
    control = to_control(mission.world.vehicle, actions[0])
    if not is_clear(airspace, here, control):
        return ["step itself within the margin"]
    notes = []
    for name, breadth in BREADTHS.items():
        verdict = Verdict(*join_after(airspace, here, control, breadth))
        if verdict.cause == VALID:
            return notes
        notes.append(f"rejected by {name}")
    after = mission.advance(states, actions)[0]
    if commit_from(airspace, step + 1, after, range(100)).verdict.cause == VALID:
        notes += [
            "of those, in fact safe",
            f"in fact safe, rejected for {explain(mission, verdict).split()[0]}",
        ]
    return notes


def study(policy: Policy) -> None:
    counts, decisions = Counter(), 0
    for index in range(WORLDS):
        mission = load_suite("train").mission(index)
        gate, states = SafetyFilter(mission), mission.start()
        policy.reset(mission, index)
        for step in range(mission.steps):
            actions = policy.act(mission.snapshot(step, states))
            counts.update(judge(gate, mission, step, states, actions))
            states = mission.advance(states, gate.filter(states, actions))
        decisions += mission.steps
    print(type(policy).__name__)
    for note, count in counts.items():
        print(f"  {count / decisions:6.2%} {note}", flush=True)


if __name__ == "__main__":
    for each in (Tracker(), Ppo(), Random()):
        study(each)
