"""Flying filters under the panel of policies, and writing the tables and the figure."""

import hashlib
import re
from contextlib import ExitStack
from itertools import islice, product
from pathlib import Path

from magk_bench.leaderboard import filters, latex
from magk_bench.leaderboard.trade_offs import figure_of
from magk_bench.results.panel import (
    ALONE,
    NEEDS_TRAFFIC,
    PANEL,
    Panel,
    conditions_of,
    filter_title,
    read_panels,
)
from magk_bench.results.report import as_text
from magk_bench.results.schema import SuiteId
from magk_bench.running.bench import benched, prepared
from magk_bench.running.executors import processes
from magk_bench.running.options import RunOptions
from magk_bench.settings import Settings
from magk_bench.terminal import remark, say
from magk_env.drawing.figure import save_figure
from magk_env.envs.threads import cores
from magk_env.errors import InputError
from magk_env.files.outputs import Outputs
from magk_env.files.storage import write_text
from magk_env.worlds.suites import Suite

_FOLDER = Path("out/panel")
_PANELS_OWN = "policy", "checkpoints", "name", "observation_version", "action_repeat"


def fly_panel(suite: Suite, own: Settings, against: tuple[str, ...], options: RunOptions) -> None:
    """The tables have every filter in the folder that flew these worlds in these conditions."""
    if given := (own.model_fields_set | options.model_fields_set).intersection(_PANELS_OWN):
        flag = min(given).replace("_", "-").removesuffix("s")
        raise InputError(f"--panel flies its own policies: leave out --{flag}")
    folder, shared = options.out or _FOLDER, conditions_of(own)
    if folder.suffix.lower() == ".json":
        raise InputError(f"with --panel, --out is a folder, and not {folder}")
    table = shared.model_dump(exclude_defaults=True)
    rivals = [_rival(table | {"rollout": own.rollout and each != ALONE}, each) for each in against]
    entries = {filter_title(each): each for each in [_rival(table, ALONE), own, *rivals]}
    files = [folder / f"{_stem(suite.label())}.{kind}" for kind in ("tex", "csv", "pdf", "png")]
    (outputs := Outputs(files, "magk bench --panel", [suite.source])).check()

    _fly(suite, entries, options, folder)
    key = SuiteId.of(suite), options.episodes or len(suite), (*shared.changed_options(),)
    (panel,) = (each for each in read_panels(folder / "results") if each[:3] == key)
    _report(panel, filter_title(own), [*map(filter_title, rivals)], outputs, files)


def _rival(conditions: dict[str, object], name: str) -> Settings:
    try:
        return Settings.from_options(conditions | {"filter": name})
    except InputError as error:
        raise InputError(f"--against {name}: {error}") from None


def _fly(suite: Suite, entries: dict[str, Settings], options: RunOptions, folder: Path) -> None:
    has_traffic = any(world.traffic for world in islice(suite, options.episodes))
    policies = [each for each in PANEL if has_traffic or each != NEEDS_TRAFFIC]
    runs = []
    for (title, entry), policy in product(entries.items(), policies):
        name = "--".join(map(_stem, [suite.label(), policy, title]))
        flights = options.flights and options.flights / name
        places = {"out": folder / "results" / f"{name}.json", "flights": flights}
        runs.append(
            (entry.model_copy(update={"policy": policy}), options.model_copy(update=places))
        )
    for run in runs:  # so that a mistake is told before the long work
        destination = prepared(suite, *run)[-1]
        try:
            destination.check()
        except InputError as error:
            raise InputError(f"{error}{' or --filter-name' * (run[0].filter != ALONE)}") from None
    # All files are written at the end, so that no filter has results from two of its versions.
    with ExitStack() as flown, processes(options.jobs or cores()) as workers:
        for number, (settings, own) in enumerate(runs, 1):
            remark(f"{number} of {len(runs)}: {settings.title()}")
            flyer = None if own.scheduler else workers
            flown.enter_context(benched(suite, settings, own, flyer=flyer, named=0))


def _report(panel: Panel, own: str, rivals: list[str], outputs: Outputs, files: list[Path]) -> None:
    entries, (tex, csv, *pictures) = {each.title: each for each in panel.entries}, files
    with outputs.drafts() as drafts:
        write_text(drafts[tex], latex.document(filters.as_latex(panel, entries[own])))
        write_text(drafts[csv], filters.as_csv(panel, entries[own]))
        figure = figure_of(panel)
        for path in pictures:
            save_figure(figure, drafts[path], dpi=150)
    say(filters.as_text(panel))
    for rival in dict.fromkeys(each for each in rivals or [*entries][:-1] if each != own):
        found = filters.differences(panel, entries[own], entries[rival])
        say(as_text(f"{own} minus {rival}, paired by world", found))
    for path in files:
        say(f"wrote {path}")


def _stem(words: str) -> str:
    """For a file's name. Different words get different ones, even where case is ignored."""
    plain = re.sub(r"[^a-z0-9]+", "-", words.lower()).strip("-")[:40]
    tag = hashlib.sha256(words.encode(errors="backslashreplace")).hexdigest()[:6]
    return plain if plain == words else f"{plain}-{tag}".lstrip("-")
