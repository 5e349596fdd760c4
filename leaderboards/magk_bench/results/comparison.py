"""The paired differences of two results, figure by figure."""

from functools import partial

from magk_bench.results.paired import mean_score, time_of
from magk_bench.results.report import Cell, difference
from magk_bench.results.schema import Result
from magk_env.errors import InputError

# Each is the mean of the episodes' own, but for the times. With its format.
_FIGURES = {
    "Success": (partial(mean_score, name="safe"), ".1%"),
    "Formation error (m)": (partial(mean_score, name="formation_error"), ".3f"),
    "Cost": (partial(mean_score, name="cost"), ".2f"),
    "Return": (partial(mean_score, name="return_"), ".2f"),
    "Clearance (m)": (partial(mean_score, name="clearance"), ".3f"),
    "Separation (× required)": (partial(mean_score, name="separation"), ".3f"),
    "Intervention rate": (partial(mean_score, name="intervention_rate"), ".2%"),
    "Intervention size": (partial(mean_score, name="intervention_size"), ".3f"),
    "Corrections, number": (partial(mean_score, name="corrections"), ".1f"),
    "Corrections, sum": (partial(mean_score, name="correction_sum"), ".1f"),
    "Corrections, greatest": (partial(mean_score, name="correction_max"), ".3f"),
    "Control effort": (partial(mean_score, name="effort"), ".3f"),
    "Control roughness": (partial(mean_score, name="roughness"), ".4f"),
    "Decision time, mean (µs)": (partial(time_of, name="decision_times"), ",.0f"),
    "Decision time, 99th (µs)": (partial(time_of, name="decision_times", share=0.99), ",.0f"),
}


def compare(first: Result, second: Result) -> tuple[str, dict[str, Cell]]:
    """A title, and the first's figures less the second's, in the worlds that both flew."""
    if first.suite != second.suite:
        names = {first.suite.name, second.suite.name}
        raise InputError(f"the results are of different suites: {' and '.join(sorted(names))}")
    worlds, cells = min(first.worlds, second.worlds), {}
    flown = [[each for each in one.episodes if each.index < worlds] for one in (first, second)]
    failed = {each.index for one in flown for each in one if each.failure}
    whole = [[each for each in one if each.index not in failed] for one in flown]
    for name, (sample, style) in _FIGURES.items():
        own, theirs = flown if name == "Success" else whole
        cells[name] = difference(sample(own).minus(sample(theirs), worlds), style)
        if "time" in name and first.machine != second.machine:
            cells[name] = Cell("from different machines", None)
    if (first.format < 4) != (second.format < 4):
        del cells["Control roughness"]  # it has since come to count the speed
    if failed:
        cells["Worlds with a failed episode"] = Cell(
            f"{len(failed)}, counted in success alone", None
        )
    one, other = (
        " ".join([each.title(), *each.settings.changed_options()]) for each in (first, second)
    )
    return f"{one} minus {other}, in {worlds} worlds of {first.suite.name}", cells


def can_be_told_apart(first: Result, second: Result) -> bool:
    """Whether the paired difference in success or in error has an interval without 0."""
    if first.summary.failed or second.summary.failed:  # the errors are of different worlds
        return first.summary != second.summary
    for name in ("safe", "formation_error"):
        one, other = (mean_score(each.episodes, name) for each in (first, second))
        found = one.minus(other, first.worlds)
        if found and not found.interval[0] <= 0 <= found.interval[1]:
            return True
    return False
