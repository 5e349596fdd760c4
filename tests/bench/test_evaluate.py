"""`magk_bench.evaluate`, as a trainer calls it."""

import random
import sys
import threading

import numpy as np
import pytest

import magk_bench
from magk_baselines import CbfFilter, Tracker
from magk_bench.leaderboard.ranking import read_sections
from magk_bench.results.schema import Result
from magk_bench.results.verify import verify
from magk_env import InputError, MagkError, Suite, parallel_env
from runs import save_worlds
from worlds import BLOCKED, straight

TWO = Suite("two", [BLOCKED, straight()])
NOISY = "import numpy as np\ndef noisy(seen):\n    return [np.random.normal(0, 0.1), 0, 1]"


def scores(result):
    return [episode.scores for episode in result.episodes]


def test_a_name_and_an_object_give_what_the_command_gives(magk_here, tmp_path, capsys):
    save_worlds(tmp_path / "worlds")
    (tmp_path / "mine.py").write_text(NOISY)
    exec(NOISY, scope := {"__name__": "trainer"})
    options = "--suite", "worlds", "--episodes", 2, "--horizon", 0, "--seed", 3
    magk_here("bench", "--policy", "mine.py:noisy", *options, "--out", "command.json")
    expected = Result.load(tmp_path / "command.json")
    for folder, policy in {"named": "mine.py:noisy", "live": scope["noisy"]}.items():
        result = magk_bench.evaluate(
            policy, "worlds", episodes=2, horizon=0, seed=3, jobs=1, flights=folder
        )
        result.save("r.json")
        assert Result.load("r.json") == result
        assert (scores(result), result.division) == (scores(expected), "observation")
        assert "agrees with its 2" in verify(tmp_path / "r.json", tmp_path / folder, "worlds")
        assert capsys.readouterr() == ("", "")


def test_training_goes_on_as_it_would_have():
    torch = pytest.importorskip("torch")
    size = parallel_env(BLOCKED).observation_space("follower_0").shape[0]

    class Actor(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.layers = torch.nn.Sequential(torch.nn.Dropout(0.1), torch.nn.Linear(size, 3))
            self.register_buffer("calls", torch.zeros(()))

        def forward(self, seen):
            self.calls += 1
            self.last = self.layers(seen)  # in the graph, so deepcopy refuses it
            return self.last

    def trained(wrap):
        torch.manual_seed(0), random.seed(0), np.random.seed(0)  # noqa: NPY002
        actor, errors, path = Actor(), [], sys.path[:]
        optimiser = torch.optim.SGD(actor.parameters(), 0.1)
        for _ in range(2):
            loss = (actor(torch.randn(8, size)) - random.random() - np.random.rand()).square()  # noqa: NPY002
            if wrap:
                result = magk_bench.evaluate(wrap(actor), TWO, None, episodes=1)
                errors.append(result.summary.formation_error)
            loss.mean().backward()
            optimiser.step()
        assert (actor.training, sys.path, len(set(errors))) == (True, path, len(errors))
        weights = [each.tolist() for each in actor.state_dict().values()]
        return weights, torch.initial_seed(), torch.get_num_threads()

    def as_function(actor):
        return lambda seen: actor(torch.as_tensor(seen)).detach().numpy()

    assert trained(None) == trained(lambda actor: actor) == trained(as_function)


def test_live_seeds_are_one_row_whether_flown_together_or_apart(tmp_path):
    def load(path):
        turn = float(np.loadtxt(path))
        return lambda seen: [turn, 0, 1]

    paths = [tmp_path / f"{seed}.txt" for seed in range(3)]
    for seed, path in enumerate(paths):
        path.write_text(str(0.1 * seed**2))
        out = tmp_path / f"results/{seed}.json"
        magk_bench.evaluate(load(path), TWO, "none", name="mine", out=out)
    together = magk_bench.evaluate(load, TWO, "none", checkpoints=paths).summary
    ((row,),) = (section.ranked for section in read_sections(tmp_path / "results"))
    for key in ("formation_error", "error_interval", "cost", "return_", "success_interval"):
        assert getattr(row.result.summary, key) == getattr(together, key)


def test_a_filter_may_be_a_class():
    live = magk_bench.evaluate(Tracker(), TWO, CbfFilter, episodes=1)
    named = magk_bench.evaluate(Tracker, TWO, "cbf-qp", episodes=1)
    assert scores(live) == scores(named)
    assert live.summary.intervention_rate > 0
    assert (named.title(), named.division) == ("Tracker + cbf-qp", "map")


def test_a_policy_that_always_fails_is_shown_once_and_raises(capsys):
    state = random.getstate()
    with pytest.raises(MagkError, match="every episode failed, the first with: ZeroDivisionError"):
        magk_bench.evaluate(lambda seen: 1 / 0, TWO, "none")
    assert capsys.readouterr().err.count("failed: ZeroDivisionError") == 1
    assert random.getstate() == state


@pytest.mark.parametrize(
    ("policy", "options", "cause"),
    [
        ("tracker", {"horizn": 0}, "no setting 'horizn': give checkpoints, "),
        ("tracker", {"episodes": 0}, "episodes: Input should be greater than or equal to 1"),
        ("tracker", {"horizon": -1}, "horizon: Input should be greater"),
        ("tracker", {"name": 7}, "name: Input should be a valid string"),
        (Tracker(), {"time_limit": 5}, "need the policy by name"),
        (threading.Lock(), {}, "the policy cannot be copied"),
        (None, {}, "None is neither"),
        ("tracker", {"filter": Tracker}, "is no filter"),
    ],
)
def test_a_bad_argument_is_named(policy, options, cause):
    with pytest.raises(InputError, match=cause):
        magk_bench.evaluate(policy, TWO, **options)
