"""From a folder of results to the leaderboard's tables."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from magk_bench.leaderboard.combining import rows_of
from magk_bench.results.comparison import can_be_told_apart
from magk_bench.results.report import Cell, columns
from magk_bench.results.schema import Result, SuiteId
from magk_bench.results.verify import read_results
from magk_env.errors import InputError
from magk_env.worlds.suites import BUILT_IN, built_in

REFERENCE = "hindsight"  # it is no online policy, so it is shown and never ranked
DIVISIONS = {
    "observation": "Each follower acts on its own observation alone.",
    "team": "The policy sees the observations of the whole team together, and no map.",
    "map": "The policy knows the mission: every obstacle, and the leader's whole path.",
}
_OFFLINE = "offline, best known", "offline, beaten here"


class Contest(NamedTuple):
    """The rows that are ranked against each other, on each suite."""

    division: str
    is_filtered: bool

    @property
    def way(self) -> str:
        return "behind a filter" if self.is_filtered else "with no filter"

    def title(self) -> str:
        return f"The {self.division} division, {self.way}"


CONTESTS = [Contest(*each) for each in product(DIVISIONS, (True, False))]


class Row(NamedTuple):
    files: tuple[str, ...]  # several if their results are combined
    result: Result
    rank: int | None = None
    remark: str = ""

    @property
    def is_safe(self) -> bool:
        return self.result.summary.safe == self.result.summary.episodes

    @property
    def contest(self) -> Contest:
        return Contest(self.result.effective_division(), self.result.settings.filter != "none")

    @property
    def anchor(self) -> str:
        return f"row-{quote(self.files[0], safe='')}"

    def columns(self) -> dict[str, Cell]:
        return columns(self.result)

    def title(self) -> str:
        title = self.result.title()
        return f"{title} ({self.remark})" if self.remark else title


class Section(NamedTuple):
    suite: str
    ranked: list[Row]
    unranked: list[Row]

    def rows(self, contest: Contest) -> list[Row]:
        return [row for row in self.ranked if row.contest == contest]

    def best(self, *contests: Contest) -> Row | None:
        return min(
            (row for each in contests for row in self.rows(each)), key=_rank_key, default=None
        )

    def reference(self) -> Row | None:
        """The whole run of `hindsight`, unfiltered and at the standard settings."""
        for row in self.unranked:
            if row.remark in _OFFLINE and row.result.settings.filter == "none":
                return row
        return None


def read_sections(folder: Path) -> list[Section]:
    """Each suite's full runs at the standard settings, ranked within their contests."""
    if not (files := read_results(folder)):
        raise InputError(f"no result files in {folder}")
    namesakes: dict[object, dict[str, Result]] = {}
    for file, result in files.items():
        title = " ".join(result.title().split())  # as a page shows it
        key = result.suite, title, result.worlds, *_differences(result)
        namesakes.setdefault(key, {})[file] = result
    rows = [Row(*each) for results in namesakes.values() for each in rows_of(results).items()]
    # The built-in suites first. Suites of one name and different content are never mixed.
    order = list(BUILT_IN)
    suite_ids = sorted(
        {row.result.suite for row in rows},
        key=lambda s: (order.index(s.name) if s.name in order else len(order), s.name, s.sha256),
    )
    return [
        _section([row for row in rows if row.result.suite == suite_id]) for suite_id in suite_ids
    ]


def _section(rows: list[Row]) -> Section:
    suite_id = rows[0].result.suite
    official = suite_id.name in BUILT_IN and suite_id == SuiteId.of(built_in(suite_id.name))
    best = min(map(_rank_key, rows))
    rows = sorted((row._replace(remark=_why_unranked(row, best)) for row in rows), key=_rank_key)
    ranked: list[Row] = []
    for contest in CONTESTS:
        ranked += _ranked([row for row in rows if not row.remark and row.contest == contest])
    return Section(
        suite_id.name if official else f"{suite_id.name} (not built in, {suite_id.sha256[:8]})",
        ranked,
        sorted((row for row in rows if row.remark), key=lambda row: row.remark),
    )


def _ranked(rows: list[Row]) -> Iterator[Row]:
    """A row shares the rank above it, unless it can be told apart from the first that has it."""
    first = None
    for place, row in enumerate(rows, 1):
        if first is None or can_be_told_apart(first.result, row.result):
            first = row._replace(rank=place)
        yield row._replace(rank=first.rank)


def _rank_key(row: Row) -> tuple[float, float, float]:
    """A failed episode has no error, so failing must not be a way to drop a bad one."""
    summary = row.result.summary
    count = summary.episodes
    return -summary.safe / count, summary.failed / count, summary.formation_error or 0.0


def _differences(result: Result) -> list[str]:
    """From the standard settings. Before format 4, gatekeeper looked ahead by rollouts."""
    is_earlier = result.format < 4 and result.settings.filter in ("gatekeeper", "naive")
    return ["gatekeeper of 0.2.0"] * is_earlier + result.settings.changed_options()


def _why_unranked(row: Row, best: tuple[float, float, float]) -> str:
    result = row.result
    reasons = _differences(result)
    if result.worlds < result.suite.size:
        reasons.insert(0, f"first {result.worlds} worlds")
    if result.was_trained_on_its_suite:
        reasons.insert(0, "trained on this suite")
    if result.settings.policy == REFERENCE:
        reasons.insert(0, _OFFLINE[_rank_key(row) != best])
    return ", ".join(reasons)
