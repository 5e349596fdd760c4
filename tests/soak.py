"""Soak the guarantee: python tests/soak.py MODE [EPISODES]

The dense oracle judges every episode. The modes are:

calm       Hostile followers fly the compiled batch through random worlds of every scale, with and
           without look-ahead and with both fallbacks. Every other world has traffic.
wind       The bounds are random too. The wind, which changes inside each step, and the noise are
           hostile.
reference  So are the places of the real aircraft, within random tracking bounds.
announce   Single teams in all three ways. Tracks are announced that aim at their commitments.
links      Links lag, drop, reorder and part, in teams that may change.
intruders  The batch among chasers, in calm air and in wind, with reports dropped at random.
hunters    Single teams in all three ways, among intruders that aim at their commitments. Reports
           are also late, noisy and out of order.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

import oracle
from hostile import TACTICS, Baiting, Gale, Hostile, fly_on, ram_traffic
from magk_env import Flight, Mission, Snapshot, Toolkit, fly, formations, parallel_env
from magk_env.envs.batch import Batch
from magk_env.sim.weather import GIVEN
from magk_safety import Gatekeeper, Links, NoGuaranteeError, SafetyFilter
from worlds import among_intruders, among_traffic, random_mission, straight

TEAMS = 20  # episodes in each world
MODES = {"calm": {}, "wind": {"windy": True}, "reference": {"tracking": True}}


def verdicts_in(seed, mode):
    random = np.random.default_rng([seed, 1])
    if chased := mode == "intruders":
        mission = among_intruders(random, random_mission(random, 4, 3, windy=seed % 2 == 1))
    else:
        mission = random_mission(random, bends=3, **MODES[mode])
        mission = among_traffic(random, mission) if seed % 2 else mission
    lookahead = {"lookahead": "tracker", "horizon": 10 * mission.dt} if seed % 5 == 0 else {}
    fallback = "nearest" if seed % 7 == 0 else "commitment"
    batch = Batch(
        TEAMS,
        filter=partial(SafetyFilter, fallback=fallback, **lookahead),
        scenario=mission.scenario,
        dt=mission.dt,
        fixed_speed=mission.fixed_speed,
        intruders="chase",
        report_loss=float(random.choice([0, 0.3, 0.9])) if chased else 0,
    )
    batch.reset(seed)
    kit, strays = Toolkit(mission), [batch.intruders.state.truth["offset"].copy()]
    count, shape = TEAMS * mission.followers, (TEAMS, mission.followers, -1)
    tactics, gale = random.integers(len(TACTICS), size=count), None
    states, applied, winds = [batch.teams.states.copy()], [], []
    if mission.disturbed:
        batch.weather_state, gale = (
            batch.weather_state._replace(kind=GIVEN),
            Gale(mission, count, random),
        )
    for step in range(mission.steps):
        tactics = np.where(
            random.random(count) < 0.03, random.integers(len(TACTICS), size=count), tactics
        )
        seen = states[-1].reshape(count, 4), batch.observations.reshape(count, -1)
        everyone = Snapshot(step, *seen, np.zeros((count, 3)))
        actions = np.array([tactic(everyone, random) for tactic in TACTICS])[
            tactics, np.arange(count)
        ]
        if chased:  # half of the teams bait them
            actions[: count // 2] = ram_traffic(kit, seen[0][: count // 2], step * mission.dt)
        if gale:  # a step ends where its mean wind leads, and the oracle flies the gusts
            gusts = gale.winds(*seen).reshape(-1, *batch.weather_state.winds.shape)
            batch.weather_state.winds[:] = gusts.mean(axis=0)
            winds.extend(gusts)
            if step:
                batch.weather_state.measured[:] = gale.measured(*seen).reshape(shape)
        batch.step(actions.reshape(shape))
        infos = batch.infos()
        assert not (gale and infos["lapsed"].any()), f"a false lapse with seed {seed}"
        states.append(batch.teams.states.copy())
        applied.append(infos["applied_action"])
        strays.append(batch.intruders.state.truth["offset"].copy())
    states, controls = np.array(states), oracle.controls_of(mission, applied)
    winds, strays = np.array(winds), np.array(strays)
    flights = (
        Flight(mission, states[:, team], controls[:, team], (), winds[:, team] if gale else None)
        for team in range(TEAMS)
    )
    return [oracle.judge(replace(each, strays=strays[:, i])) for i, each in enumerate(flights)]


def hunted_verdict(seed):
    random, policy = np.random.default_rng([seed, 4]), Baiting()
    mission = random_mission(random, most=4, bends=3, **[*MODES.values()][seed % 3])
    mission = among_intruders(random, mission)
    policy.reset(mission, seed)
    gate, steps = SafetyFilter(mission), mission.steps
    return oracle.judge(fly_on(mission, gate, policy, steps, steps // 2))


def announced_verdict(seed):
    """Also returns the number of tracks that were accepted in flight."""
    random, policy = np.random.default_rng([seed, 2]), Hostile()
    mission = random_mission(random, most=4, bends=3, **[*MODES.values()][seed % 3])
    mission = among_traffic(random, mission)
    policy.reset(mission, seed)
    gate, steps = SafetyFilter(mission, "tracker" if seed % 5 == 0 else None), mission.steps
    silent = int(random.integers(steps // 2, steps))
    flight = fly_on(mission, gate, policy, 2 * steps - silent, silent, announcing=True)
    return oracle.judge(flight), len(gate.mission.scenario.traffic) - len(mission.scenario.traffic)


def linked_verdict(seed, wrapper=Gatekeeper):
    """Every fourth seed has a tight team, where races are likeliest. Others have random worlds."""
    random = np.random.default_rng([seed, 3])
    if seed % 4:
        mission = random_mission(random, most=4, bends=3, **[*MODES.values()][seed % 4 - 1])
        mission = among_traffic(random, mission) if random.random() < 0.5 else mission
    else:
        offsets = formations.grid(int(random.integers(2, 7)), 4.0, 2)
        mission = Mission(straight(offsets=offsets, separation=1.5))
    table, dt, team = mission.scenario.to_dict(), mission.dt, np.arange(mission.followers)
    if len(team) > 2 and "tracking" not in table and random.random() < 0.4:
        times, kinds = np.sort(random.uniform(1, mission.steps, 2)) * dt, ["join", "leave"]
        moves = zip(random.choice(kinds, 2), times, random.permutation(team).tolist(), strict=False)
        table["changes"] = [{"type": str(k), "time": t, "follower": f} for k, t, f in moves]
    spells = np.sort(random.uniform(0, 1.5 * mission.steps * dt, (random.integers(4), 2)))
    partitions = [(*spell, team[random.random(len(team)) < 0.4].tolist()) for spell in spells]
    links = Links(dt * random.uniform(0, 10), random.choice([0, 0.2, 0.5]), partitions)
    weather = random.choice(["adversary", "steady", "gusts"]) if "wind" in table else "calm"
    env = parallel_env(table, dt=dt, fixed_speed=mission.fixed_speed, weather=str(weather))
    policy, fallback = Hostile(), ["commitment", "nearest"][seed % 3 == 0]
    lookahead = [None, "tracker", policy, policy, None][seed % 5]  # its plans are of any length
    return oracle.judge(fly(wrapper(env, lookahead, None, fallback, links), policy, seed))


def soak(episodes, mode):
    flown = worlds = refused = accepted = 0
    while flown < episodes:
        seed, added = worlds + refused, 0
        try:
            if mode == "announce":
                *verdicts, added = announced_verdict(seed)
            elif mode == "links":
                verdicts = [linked_verdict(seed)]
            elif mode == "hunters":
                verdicts = [hunted_verdict(seed)]
            else:
                verdicts = verdicts_in(seed, mode)
        except NoGuaranteeError as error:
            assert "the filtered actions lead to" not in str(error)  # noqa: PT017
            refused += 1
            continue
        assert all(verdict.safe for verdict in verdicts), f"a violation with seed {seed}"
        flown, worlds, accepted = flown + len(verdicts), worlds + 1, accepted + added
        if worlds % 100 == 0 or flown >= episodes:
            tracks = f"; {accepted:,} tracks accepted" * bool(accepted)
            print(
                f"{flown:,} episodes safe in {worlds:,} worlds; {refused} worlds refused{tracks}",
                flush=True,
            )
    return flown


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in [
        *MODES,
        "announce",
        "links",
        "intruders",
        "hunters",
    ]:
        sys.exit(__doc__)
    soak(int(sys.argv[2]) if len(sys.argv) > 2 else 100_000, sys.argv[1])
