"""How a policy is called, under `fly` and in the benchmark alike, and the division that follows."""

import numpy as np
import pytest
import torch

from magk_bench.results.schema import Result
from magk_bench.running.episode import Job, fly_episode
from magk_bench.settings import Settings
from magk_bench.testing import check_policy
from magk_env import InputError, PolicyInputs, Suite, fly, parallel_env
from worlds import BLOCKED, straight


class Alone(torch.nn.Module):
    def forward(self, seen):
        return 0.3 * seen[:, [21, 2, 0]] + 0.1  # 21 says on which side the leader's path is


class Sampling(Alone):
    def forward(self, seen):
        return super().forward(seen) + 0.1 * torch.randn(len(seen), 3)


class Radio(Alone):
    """Its messages begin only once the followers are out of place, and so not at step 0."""

    def forward(self, seen):
        in_range = seen[:, :3].norm(dim=1, keepdim=True) > 1
        return super().forward(seen + in_range * (seen.mean(dim=0) - seen))


class RecurrentRadio(Radio):
    hidden = 0

    def forward(self, seen):
        self.hidden = 0.5 * (self.hidden + super().forward(seen))
        return self.hidden


class DeclaredRadio(RecurrentRadio):
    policy_inputs = PolicyInputs(team=True, memory=True)


class OneRow(Alone):
    def forward(self, seen):
        return super().forward(seen.view(1, 104))


class DeclaredApart(Radio):
    policy_inputs = PolicyInputs(team=False)


def alone(observation):
    assert observation.base is None or observation.base.size == observation.size
    return [0, 0, 1]


def together(observations):
    return observations[::-1, 19:22]


together.policy_inputs = PolicyInputs(team=True)


def looped(actions_for):
    env = parallel_env(straight())
    seen, _ = env.reset()
    while env.agents:
        actions = np.asarray(actions_for(torch.tensor(np.stack(list(seen.values())))))
        seen = env.step(dict(zip(env.agents, actions, strict=True)))[0]
    return env.flight.states


def by_rows(module):
    return lambda seen: torch.cat([module(row[None]) for row in seen])


def benched(name, world=None):
    settings = Settings(policy=name, filter="none")
    return fly_episode(Job(0, world or straight(), settings, keep_flight=True))


@pytest.mark.parametrize(
    ("make", "plainly", "division"),
    [
        (Alone, Alone(), "observation"),
        (Radio, Radio(), "team"),
        (DeclaredRadio, RecurrentRadio(), "team"),
        (DeclaredApart, by_rows(Alone()), "observation"),
        (together, lambda seen: together(seen.numpy()), "team"),
    ],
)
def test_the_benchmark_and_fly_call_a_policy_as_a_plain_loop_does(make, plainly, division):
    done, expected = benched(f"{__name__}:{make.__name__}"), looped(plainly)
    assert done.division == division
    assert np.array_equal(done.flight.states, expected)
    policy = make() if isinstance(make, type) else make
    for _ in range(2):
        assert np.array_equal(fly(parallel_env(straight()), policy).states, expected)


def test_the_radios_messages_matter_and_begin_late():
    heard, unheard = looped(Radio()), looped(by_rows(Radio()))
    assert np.array_equal(heard[:5], unheard[:5])
    assert not np.allclose(heard, unheard, atol=0.1)


@pytest.mark.parametrize(
    ("policy", "division"),
    [
        ("ppo", "observation"),
        ("random", "observation"),
        (f"{__name__}:alone", "observation"),
        (f"{__name__}:Sampling", "observation"),
        ("magk_baselines:Tracker", "map"),
        ("tracker", "map"),
    ],
)
def test_a_policy_is_placed_by_what_it_is_handed(policy, division):
    assert benched(policy, BLOCKED).division == division


@pytest.mark.parametrize("memory", [True, False])
def test_memory_is_as_declared(memory):
    def counting(observation):
        calls.append(1)
        return [0, len(calls) / 1000, 1]

    calls = []
    counting.policy_inputs = PolicyInputs(memory=memory)
    climbs = fly(parallel_env(straight()), counting).controls[..., 1]
    assert np.array_equal(climbs[:, 0], climbs[:, 1]) == memory
    assert len(calls) == (0 if memory else climbs.size)


def newer(observation):
    assert observation.shape == (112,)
    return [0, 0, 1]


newer.policy_inputs = PolicyInputs(observation_version=1)


def test_a_declared_observation_version_is_flown_and_recorded(magk_here, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="observation_version=1"):
        fly(parallel_env(straight()), newer)
    fly(parallel_env(straight(), observation_version=1), newer)
    check_policy(newer, Suite("one", [straight()]))
    straight().save(tmp_path / "w.json")
    command = "bench", "--suite", "w.json", "--filter", "none", "--policy", f"{__name__}:newer"
    magk_here(*command, "--out", "r.json")
    result = Result.load(tmp_path / "r.json")
    assert (result.settings.observation_version, result.summary.safe) == (1, 1)
    monkeypatch.setattr(newer, "policy_inputs", PolicyInputs(observation_version=0))
    assert "leave out" in magk_here(*command, "--observation-version", "1", status=1)


def test_a_faulty_declaration_is_named():
    for wrong in ({"team": "yes"}, {"memory": 2}, {"observation_version": 3}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            PolicyInputs(**wrong)
    (module := Alone()).policy_inputs = {"team": True}
    with pytest.raises(InputError, match=r"must be a magk_env\.PolicyInputs"):
        fly(parallel_env(straight()), module)


def test_a_module_that_takes_one_row_is_told_to_say_so():
    with pytest.raises(InputError, match=r"PolicyInputs\(team=False\)"):
        fly(parallel_env(straight()), OneRow())


def test_following_the_advice_keeps_a_recurrent_modules_messages():
    policy = RecurrentRadio()
    with pytest.raises(InputError, match=r"PolicyInputs\(memory=True\)"):
        fly(parallel_env(straight()), policy)
    policy = RecurrentRadio()
    policy.policy_inputs = PolicyInputs(memory=True)
    with pytest.raises(InputError, match=r"PolicyInputs\(team=True, memory=True\)"):
        fly(parallel_env(straight()), policy)
