"""Success and error against the wind: python scripts/study_wind.py

The first worlds of the windy suite are flown in gusts, by a vehicle slow enough to hold the
strongest of them. Each wind has its own leader's path, which all methods share. It draws
docs/images/wind.png.
"""

from matplotlib.figure import Figure

from magk_bench.results.schema import Summary
from magk_bench.running.bench import bench
from magk_bench.settings import Settings
from magk_env import Scenario, Suite, load_suite, parallel_env, with_wind
from magk_env.drawing.figure import save_figure
from magk_env.leader.planner import NoPathError
from magk_safety import Gatekeeper

WORLDS, WINDS = 20, (0, 5, 10, 15, 20)  # the bound, in percent of top speed
METHODS = {
    "tracker + gatekeeper": ("tracker", "gatekeeper", "#0072b2", "o-"),
    "planner + gatekeeper": ("planner", "gatekeeper", "#56b4e9", "D-"),
    "tracker + CBF-QP filter": ("tracker", "cbf-qp", "#d55e00", "s--"),
    "nmpc, unfiltered": ("nmpc", "none", "#009e73", "^:"),
    "planner, unfiltered": ("planner", "none", "#cc79a7", "v:"),
}


def in_wind(world: Scenario, percent: int) -> Scenario:
    table = world.to_dict()
    table["vehicle"]["speed"][0] = 0.2
    table["leader"]["goal"][2] = 5  # within the climb that the strongest wind leaves
    wind = percent / 100, min(0.3 * percent / 100, 0.03)
    return with_wind(Scenario.from_dict(table), *wind, **table["noise"])


def suites_by_wind() -> list[Suite]:
    """The same worlds in each: the first whose leader has a path in every wind."""
    rows = []
    for world in load_suite("windy"):
        try:
            rows.append([in_wind(world, percent) for percent in WINDS[::-1]][::-1])
        except NoPathError as error:
            print(f"left out {world.name}: {error}", flush=True)
        if len(rows) == WORLDS:
            break
    return [Suite(f"wind-{percent}", [row[at] for row in rows]) for at, percent in enumerate(WINDS)]


def tube_radius(world: Scenario) -> float:
    """In metres. It depends on the vehicle and the wind alone."""
    env = Gatekeeper(parallel_env(world))
    env.reset(seed=0)
    return float(env.commitments()["follower_0"].margin)


def flown(suite: Suite, name: str) -> Summary:
    policy, guard = METHODS[name][:2]
    row = bench(suite, Settings(policy=policy, filter=guard)).summary
    print(
        f"{suite.name}, {name}: {row.safe}/{row.episodes} safe, {row.failed} refused, "
        f"{row.formation_error:.2f} m",
        flush=True,
    )
    return row


def main() -> None:
    suites, figure = suites_by_wind(), Figure(figsize=(10, 3.8), layout="constrained")
    success, error = figure.subplots(1, 2)
    for suite in suites:
        print(f"{suite.name}: the tube's radius is {tube_radius(suite[0]):.2f} m", flush=True)
    for order, (name, (*_, colour, style)) in enumerate(METHODS.items()):
        rows, size = [flown(suite, name) for suite in suites], 11 - 1.5 * order
        safe = [100 * row.safe / row.episodes for row in rows]
        success.plot(WINDS, safe, style, color=colour, ms=size, label=name)
        error.plot(WINDS, [row.formation_error for row in rows], style, color=colour, ms=5)
        spans = zip(*(row.error_interval for row in rows), strict=True)
        error.fill_between(WINDS, *spans, color=colour, alpha=0.15, lw=0)
    success.set(ylabel="safe episodes (%)", ylim=(0, 105))
    error.set(ylabel="formation error (m)", ylim=(0, None))
    for axes in (success, error):
        axes.set(xlabel="bound on the wind (% of top speed)", xticks=WINDS)
    success.legend(frameon=False, loc="lower left")
    save_figure(figure, "docs/images/wind.png")


if __name__ == "__main__":
    main()
