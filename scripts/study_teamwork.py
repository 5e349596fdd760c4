"""Whether the hard suites need teamwork and reports: python scripts/study_teamwork.py

It trains a learner with all its information, and again with one kind hidden. It also hides that
kind from weights that were trained with it: `mappo`'s first shipped seed, or PPO's first run here.
Runs in runs/ are resumed. All of them take about an hour of one core.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
from gymnasium.wrappers.vector import TransformObservation

from magk_baselines import Mappo
from magk_baselines.ppo.policy import SHIPPED, trained
from magk_baselines.ppo.rollouts import Code
from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.ppo.training import train
from magk_bench import evaluate
from magk_bench.results.paired import mean_score
from magk_bench.results.report import difference
from magk_bench.results.schema import Result
from magk_env import Mission, Snapshot, observation_fields
from magk_env.envs.threads import cores
from train_regimes import COMMON, REGIMES

LEARNERS: dict[str, dict[str, Any]] = {
    "mappo": COMMON | REGIMES["mappo"],
    "ppo": COMMON | REGIMES["hard"],
}
RUNS: dict[str, dict[str, Any]] = {  # with as many followers in each
    "narrows": {"suite": "endless-narrows", "teams": 128, "steps": 15_000_000},
    "intruders": {"suite": "endless-intruders", "teams": 384, "steps": 10_000_000},
}


class Case(NamedTuple):
    suite: str
    learner: str
    hidden: tuple[str, ...] = ()  # reports are hidden from the filter too

    @property
    def name(self) -> str:
        return " and ".join(self.hidden) or "nothing"

    @property
    def folder(self) -> Path:
        return Path("runs/teamwork", "-".join([self.suite, self.learner, *self.hidden]))

    @property
    def settings(self) -> TrainSettings:
        deaf = {"neighbours": 0} if "messages" in self.hidden else {}
        return TrainSettings.model_validate(LEARNERS[self.learner] | RUNS[self.suite] | deaf)

    @property
    def report_loss(self) -> float:
        return float("reports" in self.hidden)

    @property
    def whole(self) -> "Case":
        return self._replace(hidden=())


CASES = [
    Case("narrows", "mappo"),
    Case("narrows", "mappo", ("messages",)),
    Case("narrows", "mappo", ("messages", "aircraft")),
    Case("narrows", "ppo"),
    Case("narrows", "ppo", ("aircraft",)),
    Case("intruders", "mappo"),
    Case("intruders", "mappo", ("reports",)),
]


def without_aircraft(observations: Any) -> Any:
    observation_fields(hidden := observations.copy())["aircraft"][...] = 0
    return hidden


class Deprived:
    def __init__(self, weights: Path, hidden: tuple[str, ...]) -> None:
        self.policy, self.hidden = trained(weights), hidden
        if isinstance(self.policy, Mappo) and "messages" in hidden:
            self.policy.neighbours = 0

    def reset(self, mission: Mission, seed: int) -> None:
        self.policy.reset(mission, seed)

    def act(self, team: Snapshot) -> Any:
        if "aircraft" in self.hidden:
            team = team._replace(observations=without_aircraft(team.observations))
        return self.policy.act(team)


def make_vec(case: Case, *arguments: Any, **options: Any) -> Any:
    envs = gymnasium.make_vec(*arguments, report_loss=case.report_loss, **options)
    return TransformObservation(envs, without_aircraft) if "aircraft" in case.hidden else envs


def retrain(case: Case) -> None:
    resume = (case.folder / "checkpoint.safetensors").exists()
    train(case.settings, case.folder, resume, Code(make_vec=partial(make_vec, case)))


def flown(case: Case) -> list[Result]:
    """Behind gatekeeper and alone: by weights that expect everything, and then by its own."""
    own, used_to_all = (each.folder / "weights.safetensors" for each in (case, case.whole))
    options: dict[str, Any] = {"report_loss": case.report_loss, "observation_version": 2}
    if case.learner == "mappo":
        used_to_all, options["action_repeat"] = SHIPPED / "mappo-0.safetensors", case.settings.hold
    return [
        evaluate(Deprived(weights, case.hidden), case.suite, filter, **options)
        for weights in (used_to_all, own)
        for filter in ("gatekeeper", None)
    ]


def cells(guarded: Result, alone: Result, whole: Result) -> str:
    assert guarded.summary.safe == guarded.summary.episodes
    error = f"{guarded.summary.formation_error:.2f}"
    if guarded is not whole:
        own, other = (mean_score(each.episodes, "formation_error") for each in (guarded, whole))
        error += f", {difference(own.minus(other, guarded.worlds), '.2f').text}"
    return f"{error} | {alone.summary.safe} at {alone.summary.formation_error:.2f}"


def main() -> None:
    with ProcessPoolExecutor(cores()) as pool:
        list(pool.map(retrain, CASES))
        results = dict(zip(CASES, pool.map(flown, CASES), strict=True))
    print("| Suite | Learner | Hidden | Gatekeeper | Alone | Retrained: gatekeeper | Alone |")
    print("|---" * 7 + "|")
    for case, own in results.items():
        both = (cells(own[at], own[at + 1], results[case.whole][at]) for at in (0, 2))
        print(f"| `{case.suite}` | {case.learner} | {case.name} | {' | '.join(both)} |")


if __name__ == "__main__":
    main()
