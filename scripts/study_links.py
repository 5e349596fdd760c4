"""Success and error against delay and loss: python scripts/study_links.py

The tracker flies the dense suite behind the protocol, and behind the paper's algorithm run on
stale commitments. It draws docs/images/links.png.
"""

from functools import cache

from matplotlib.figure import Figure

from magk_bench.results.schema import Summary, summarise
from magk_bench.running.episode import Job, fly_episode
from magk_bench.settings import Settings
from magk_env import load_suite
from magk_env.drawing.figure import save_figure

FILTERS = {"gatekeeper": ("protocol", "#0072b2"), "naive": ("naive", "#d62728")}
SWEEPS = {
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
        f"{summary.safe}/{len(jobs)}, {summary.formation_error:.2f} m",
        flush=True,
    )
    return summary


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


if __name__ == "__main__":
    main()
