"""`magk bench`, called from Python."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from magk_bench.loading.live import name_of, named_copy
from magk_bench.results.schema import Result
from magk_bench.running.bench import bench
from magk_bench.running.episode import try_episode
from magk_bench.running.options import RunOptions
from magk_bench.settings import Settings
from magk_bench.settings.filter_choice import is_plain
from magk_env.errors import InputError
from magk_env.files.storage import PathLike
from magk_env.filters.protocol import Filter
from magk_env.mission import Mission
from magk_env.policies.copying import random_numbers_kept
from magk_env.policies.protocol import Policy
from magk_env.worlds.suites import Suite, load_suite

_KEYWORDS = [
    name
    for name in (*RunOptions.model_fields, *Settings.model_fields)
    if name not in ("policy", "filter", "filter_setting", "checkpoint", "resume")
]


def evaluate(
    policy: Policy | Callable[..., Any] | PathLike,
    suite: Suite | PathLike = "paper",
    filter: str | Callable[[Mission], Filter] | None = "gatekeeper",
    *,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Fly a policy over a suite and score it, as `magk bench` does.

    Names are flown in worker processes. An object is copied, and the copy is flown in this process,
    whatever `jobs` is. The global generators of `random`, NumPy and torch are left as they were.

    Args:
        policy: Whatever `--policy` takes, or a function, a torch module or a `Policy`.
        suite: A built-in suite, a folder, a file or a `Suite`.
        filter: Whatever `--filter` takes, a filter's class, or None. A `partial` of a class with
            plain keyword values is recorded as that class with those settings.
        progress: Show progress and unsafe episodes, as the command does.
        **options: The command's other options, such as `episodes=2`, `name="mine"`,
            `out="mine.json"`, `flights="out"`, `jobs=4`, `horizon=0` or `wind=(0.1, 0.03)`.
            `filter_settings` is a dict of keywords for the filter.
            `checkpoints` has a path for each training seed; `policy` is then "ppo", or a function
            from a path to a policy. `scheduler` and `time_limit` are for names only.

    Returns:
        The result, with `summary`, `episodes` and `save(path)`.

    Raises:
        MagkError: An argument cannot be used, or every episode failed.
    """
    if unknown := options.keys() - _KEYWORDS:
        raise InputError(f"evaluate has no setting {min(unknown)!r}: give {', '.join(_KEYWORDS)}")
    # It never resumes, since a trainer's code may give other weights at each call.
    run = RunOptions.from_options(options | {"resume": False})
    filter, options["filter_settings"] = _unbound(filter, options.get("filter_settings"))
    entry = {"policy": policy, "filter": "none" if filter is None else filter}
    live = [role for role, value in entry.items() if not isinstance(value, str | os.PathLike)]
    if live and (run.scheduler or run.time_limit):
        raise InputError(f"scheduler and time_limit need the {live[0]} by name, as file.py:name")
    if "policy" in live and not run.name:
        run = run.model_copy(update={"name": name_of(policy)})

    with _caller_undisturbed(), ExitStack() as copies:
        for role, value in entry.items():
            is_live = role in live
            options[role] = copies.enter_context(named_copy(value, role)) if is_live else str(value)
        return bench(
            load_suite(suite),
            Settings.from_options(options),
            run,
            flyer=(lambda jobs: (try_episode(job) for job in jobs)) if live else None,
            quiet=not progress,
        )


def _unbound(make: Any, given: Any) -> tuple[Any, Any]:
    """A filter and its settings, with those of a `partial` if a result can hold them."""
    is_bound = type(make) is partial and isinstance(make.func, type) and not make.args
    if is_bound and is_plain(make.keywords) and isinstance(given, dict | None):
        return make.func, make.keywords | (given or {})
    return make, given


@contextmanager
def _caller_undisturbed() -> Iterator[None]:
    """Loading adds to the import path, and each episode seeds the global generators."""
    path = sys.path[:]
    with random_numbers_kept(None), ExitStack() as restoring:
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            restoring.enter_context(torch.random.fork_rng(devices))
            restoring.callback(torch.manual_seed, torch.initial_seed())  # for a GPU not yet in use
            restoring.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)  # on so few rows, more threads only wait for each other
        try:
            yield
        finally:
            sys.path[:] = path
