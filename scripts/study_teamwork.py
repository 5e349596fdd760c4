"""Whether the hard suites need teamwork and reports: python scripts/study_teamwork.py

It takes one kind of information from `mappo`: from its first shipped seed, and from a shorter run
that is trained without it. Runs in runs/ are resumed. All of them take about an hour of one core.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
from gymnasium.wrappers.vector import TransformObservation

from magk_baselines import Mappo
from magk_baselines.ppo.policy import SHIPPED
from magk_baselines.ppo.rollouts import Code
from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.ppo.training import train
from magk_bench import evaluate
from magk_bench.results.paired import mean_score
from magk_bench.results.report import difference
from magk_env import Snapshot, observation_fields
from magk_env.envs.threads import cores
from train_regimes import COMMON, REGIMES

RUNS = {  # with as many followers in each
    "narrows": {"teams": 128, "steps": 15_000_000},
    "intruders": {"teams": 384, "steps": 10_000_000},
}


class Case(NamedTuple):
    suite: str
    name: str
    neighbours: int = 4
    hides_aircraft: bool = False
    report_loss: float = 0.0  # for the filter too

    @property
    def folder(self) -> Path:
        return Path("runs/teamwork", f"{self.suite}-{self.name}".lower().replace(" ", "-"))


CASES = [
    Case("narrows", "Nothing"),
    Case("narrows", "Messages", neighbours=0),
    Case("narrows", "Messages and aircraft", neighbours=0, hides_aircraft=True),
    Case("intruders", "Nothing"),
    Case("intruders", "Reports", report_loss=1.0),
]


def without_aircraft(observations: Any) -> Any:
    observation_fields(hidden := observations.copy())["aircraft"][...] = 0
    return hidden


class Deprived(Mappo):
    def __init__(self, weights: Path, case: Case) -> None:
        super().__init__(weights)
        self.neighbours, self.case = case.neighbours, case

    def act(self, team: Snapshot) -> Any:
        if self.case.hides_aircraft:
            team = team._replace(observations=without_aircraft(team.observations))
        return super().act(team)


def make_vec(case: Case, *arguments: Any, **options: Any) -> Any:
    envs = gymnasium.make_vec(*arguments, report_loss=case.report_loss, **options)
    return TransformObservation(envs, without_aircraft) if case.hides_aircraft else envs


def flown(case: Case) -> list[Any]:
    """Behind gatekeeper and alone: by the shipped weights, and then by those trained for it."""
    own = RUNS[case.suite] | {"suite": f"endless-{case.suite}", "neighbours": case.neighbours}
    settings, resume = TrainSettings(**COMMON | REGIMES["mappo"] | own), case.folder.exists()
    train(settings, case.folder, resume, Code(make_vec=partial(make_vec, case)))
    options: Any = {"report_loss": case.report_loss, "action_repeat": settings.hold}
    return [
        evaluate(Deprived(weights, case), case.suite, filter, **options)
        for weights in (SHIPPED / "mappo-0.safetensors", case.folder / "weights.safetensors")
        for filter in ("gatekeeper", None)
    ]


def cells(guarded: Any, alone: Any, whole: Any) -> str:
    error = f"{guarded.summary.formation_error:.2f}"
    if guarded is not whole:
        own, other = (mean_score(each.episodes, "formation_error") for each in (guarded, whole))
        error += f", {difference(own.minus(other, guarded.worlds), '.2f').text}"
    return f"{error} | {alone.summary.safe}/{alone.summary.episodes}"


def main() -> None:
    with ProcessPoolExecutor(cores()) as pool:
        results = dict(zip(CASES, pool.map(flown, CASES), strict=True))
    print("| Suite | Hidden | Shipped: error | Safe alone | Retrained: error | Safe alone |")
    print("|---" * 6 + "|")
    for case, own in results.items():
        whole = results[Case(case.suite, "Nothing")]
        both = (cells(own[at], own[at + 1], whole[at]) for at in (0, 2))
        print(f"| `{case.suite}` | {case.name} | {' | '.join(both)} |")


if __name__ == "__main__":
    main()
