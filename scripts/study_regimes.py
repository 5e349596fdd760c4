"""What training behind the filter costs and gains: python scripts/study_regimes.py

It flies nothing. It reads the shipped weights and the leaderboard's results, draws
docs/images/learning.png, and prints its figures.
"""

from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from magk_baselines.ppo.tensors import load_tensors
from magk_bench.loading.policies import LEARNED, seeds_of
from magk_bench.results.schema import Result
from magk_env.drawing.figure import save_figure

SUITES = "paper", "windy", "dense", "city", "traffic"
REGIMES = {
    "ppo-penalty": ("no filter, fixed penalty", "#e69f00"),
    "ppo-lagrangian": ("no filter, Lagrangian", "#d55e00"),
    "ppo": ("behind gatekeeper, interventions penalised", "#0072b2"),
    "ppo-unpenalised": ("behind gatekeeper, no penalty", "#56b4e9"),
}


def result(suite: str, policy: str, guard: str) -> Result:
    return Result.load(Path("leaderboards/results", f"{suite}--{policy}--{guard}.json"))


def by_seed(flown: Result, score: str) -> np.ndarray:
    values = [getattr(episode.scores, score) for episode in flown.episodes]
    return np.asarray(np.reshape(values, (flown.seeds or 1, -1)).mean(axis=1))


def crashes(policy: str) -> list[int]:
    return [int(load_tensors(LEARNED[seed], "weights")[1]["crashes"]) for seed in seeds_of(policy)]


def errors(suite: str, policy: str) -> tuple[float, np.ndarray]:
    """Behind gatekeeper, as multiples of the planner's: the row's figure, and each seed's."""
    flown = result(suite, policy, "gatekeeper")
    planner = result(suite, "planner", "gatekeeper").summary.formation_error
    assert flown.summary.formation_error
    assert planner
    return flown.summary.formation_error / planner, by_seed(flown, "formation_error") / planner


def safety(suite: str, policy: str) -> tuple[float, np.ndarray]:
    """The percentage of safe episodes with no filter, likewise."""
    seeds = 100 * by_seed(result(suite, policy, "none"), "safe")
    return seeds.mean(), seeds


def bar(
    axes: Axes, place: float, width: float, colour: str, value: float, seeds: np.ndarray
) -> BarContainer:
    axes.plot([place] * len(seeds), seeds, ".", color="black", ms=4, clip_on=False)
    return axes.bar(place, value, width, color=colour)


def print_tables() -> None:
    for title, measure, form in [
        ("Error behind gatekeeper ÷ `planner`'s", errors, "{:.2f}"),
        ("Safe episodes with no filter", safety, "{:.1f}%"),
    ]:
        print(f"| {title} | `{'` | `'.join(SUITES)}` |\n|---{'|---' * len(SUITES)}|")
        for policy in REGIMES:
            cells = (form.format(measure(suite, policy)[0]) for suite in SUITES)
            print(f"| `{policy}` | {' | '.join(cells)} |")
        print()


def draw() -> None:
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    training, error, safe = figure.subplots(1, 3, width_ratios=[1, 2, 2])
    for index, (policy, (label, colour)) in enumerate(REGIMES.items()):
        counts = crashes(policy)
        bars = bar(training, index, 0.8, colour, fmean(counts), np.array(counts))
        bars.set_label(f"{policy}: {label}")
        training.bar_label(bars, [f"{fmean(counts):,.0f}"], padding=6, fontsize="small")
        for column, suite in enumerate(SUITES):
            place = column + 0.2 * (index - 1.5)
            bar(error, place, 0.2, colour, *errors(suite, policy))
            bar(safe, place, 0.2, colour, *safety(suite, policy))
    training.set(title="Crashes in training", ylabel="episodes with a violation", xticks=[])
    training.margins(y=0.12)
    error.set(title="Error behind gatekeeper", ylabel="formation error ÷ planner's")
    error.axhline(1, color="black", lw=0.6, ls="--")
    safe.set(title="Safety with the filter taken away", ylabel="safe episodes (%)", ylim=(0, 100))
    for axes in error, safe:
        axes.set_xticks(range(len(SUITES)), SUITES)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, title="A dot is one seed")
    save_figure(figure, "docs/images/learning.png")


if __name__ == "__main__":
    print_tables()
    draw()
