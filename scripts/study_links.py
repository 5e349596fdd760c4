"""Success and error against delay and loss: python scripts/study_links.py

The tracker flies the dense suite behind the protocol, and behind the paper's algorithm run on
stale commitments. It draws docs/images/links.png, and then prints what a dead radio and lost
messages cost larger teams.
"""

from functools import cache
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from magk_baselines import Tracker
from magk_bench.results.schema import Summary, summarise
from magk_bench.running.episode import Job, fly_episode
from magk_bench.settings import Settings
from magk_env import fly, generate_scenario, load_suite, parallel_env
from magk_env.drawing.figure import save_figure
from magk_env.formations import grid
from magk_safety import Gatekeeper, Links

FILTERS = {"gatekeeper": ("protocol", "#0072b2"), "naive": ("naive", "#d62728")}
SWEEPS: dict[str, dict[float, tuple[float, float]]] = {
    "delay (s), with no loss": {delay: (delay, 0.0) for delay in (0, 1, 2, 3.5, 5)},
    "loss (%), with 1 s of delay": {loss: (1.0, loss / 100) for loss in (0, 10, 30, 50)},
}


@cache
def flown(name: str, delay: float, loss: float) -> Summary:
    settings = Settings(policy="tracker", filter=name, delay=delay, loss=loss)
    jobs = [Job(index, world, settings) for index, world in enumerate(load_suite("dense"))]
    summary = summarise([fly_episode(job).episode for job in jobs])
    print(
        f"{name}, {delay} s, {loss:.0%}: "
        f"{summary.safe}/{len(jobs)}, {summary.formation_error:.2f} m, {summary.counts}",
        flush=True,
    )
    return summary


def errors(world: dict[str, Any], followers: int, links: Links) -> np.ndarray:
    """Each follower's in a grid, as the mean of three seeds. Every flight must be safe."""
    policy, each = Tracker(), []
    env = Gatekeeper(parallel_env(world | {"offsets": grid(followers, 6.0)}), policy, links=links)
    for seed in range(3):
        flight = fly(env, policy, seed)
        assert flight.figures().safe
        each.append(np.linalg.norm((flight.states - flight.slots())[..., :3], axis=-1).mean(axis=0))
    return np.asarray(np.mean(each, axis=0))


def larger_teams() -> None:
    field = generate_scenario(0, "swarm").to_dict()
    straight = field | {"obstacles": [], "leader": {"start": [0, 0, 0], "segments": [[150, 0, 0]]}}
    for name, world in {"among cylinders": field, "straight, in open air": straight}.items():
        heard = errors(world, 8, Links(1))
        pairs = [
            [np.delete(each, silent).mean() for each in (heard, errors(world, 8, links))]
            for silent in range(8)
            for links in [Links(1, 0, [(20, np.inf, [silent])])]
        ]
        before, after = max(pairs, key=lambda pair: pair[1] - pair[0])
        print(
            f"{name}, the other 7 of 8 when one is silent, at worst: {before:.2f} to {after:.2f} m"
        )
        for followers in (32, 128):
            none, some = (errors(world, followers, Links(1, loss)).mean() for loss in (0, 0.3))
            print(
                f"{name}, {followers} followers at 30% loss: {none:.2f} to {some:.2f} m", flush=True
            )


def main() -> None:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col", sharey="row")
    for (success, error), (label, sweep) in zip(grid.T, SWEEPS.items(), strict=True):
        for name, (words, colour) in FILTERS.items():
            rows = [flown(name, *links) for links in sweep.values()]
            success.plot(
                list(sweep),
                [100 * row.safe / row.episodes for row in rows],
                "o-",
                color=colour,
                label=words,
            )
            error.plot(list(sweep), [row.formation_error for row in rows], "o-", color=colour)
            error.fill_between(
                list(sweep),
                *zip(*(row.error_interval for row in rows), strict=True),
                color=colour,
                alpha=0.15,
                lw=0,
            )
        error.set_xlabel(label)
    grid[0, 0].set(ylabel="safe episodes (%)", ylim=(0, 105))
    grid[1, 0].set(ylabel="formation error (m)", ylim=(0, None))
    grid[0, 0].legend(frameon=False, loc="lower left")
    save_figure(figure, "docs/images/links.png")
    larger_teams()


if __name__ == "__main__":
    main()
