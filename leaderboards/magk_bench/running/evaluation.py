"""`magk bench`, called from Python."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any

from magk_bench.loading.live import name_of, named_copy
from magk_bench.results.schema import Result
from magk_bench.running.bench import bench
from magk_bench.running.episode import try_episode
from magk_bench.running.isolation import class_attributes_kept
from magk_bench.settings import Settings
from magk_env.errors import InputError
from magk_env.files.storage import PathLike
from magk_env.mission import Mission
from magk_env.policies.copying import random_numbers_kept
from magk_env.policies.protocol import Policy
from magk_env.worlds.suites import Suite, load_suite
from magk_safety.filters.protocol import Filter

_SETTINGS = [
    name for name in Settings.model_fields if name not in ("policy", "filter", "checkpoint")
]


def evaluate(
    policy: Policy | Callable[..., Any] | PathLike,
    suite: Suite | PathLike = "paper",
    filter: str | Callable[[Mission], Filter] | None = "gatekeeper",
    *,
    checkpoints: Iterable[PathLike] = (),
    episodes: int | None = None,
    name: str | None = None,
    out: PathLike | None = None,
    flights: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Fly a policy over a suite and score it, as `magk bench` does.

    Names are flown in worker processes. An object is copied, and the copy is flown in this process,
    whatever `jobs` is. The global generators of `random`, NumPy and torch are left as they were.

    Args:
        policy: Whatever `--policy` takes, or a function, a torch module or a `Policy`.
        suite: A built-in suite, a folder, a file or a `Suite`.
        filter: Whatever `--filter` takes, a filter's class, or None.
        checkpoints: A path for each training seed. `policy` is then "ppo", or a function from
            a path to a policy.
        episodes: Fly only the first so many worlds.
        name: The row's name on a leaderboard. Results that are given one name are the training
            seeds of one row.
        out: A file to write the result to.
        flights: A folder to write each flight to.
        jobs: The most processes to use; by default one a core.
        scheduler: The address of a Dask scheduler to fly on. For names only.
        time_limit: Seconds after which an episode fails. For names only.
        progress: Show progress and unsafe episodes, as the command does.
        **settings: The command's other options, such as `horizon=0` or `wind=(0.1, 0.03)`.

    Returns:
        The result, with `summary`, `episodes` and `save(path)`.

    Raises:
        MagkError: An argument cannot be used, or every episode failed.
    """
    if unknown := settings.keys() - _SETTINGS:
        raise InputError(f"evaluate has no setting {min(unknown)!r}: give {', '.join(_SETTINGS)}")
    for key, count in {"episodes": episodes, "jobs": jobs}.items():
        if count is not None and not (isinstance(count, Integral) and count >= 1):
            raise InputError(f"{key} is a whole number from 1, not {count!r:.40}")
    if not isinstance(name, str | None):
        raise InputError(f"name is a string, not {name!r:.40}")
    paths = [checkpoints] if isinstance(checkpoints, str | os.PathLike) else checkpoints
    entry = {"policy": policy, "filter": "none" if filter is None else filter}
    live = [role for role, value in entry.items() if not isinstance(value, str | os.PathLike)]
    if live and (scheduler or time_limit is not None):
        raise InputError(f"scheduler and time_limit need the {live[0]} by name, as file.py:name")

    with _caller_undisturbed(), ExitStack() as copies:
        twins = {role: copies.enter_context(named_copy(entry[role], role)) for role in live}
        for role, value in entry.items():
            settings[role] = twins[role].name if role in twins else str(value)
        classes = {kind for twin in twins.values() for kind in twin.classes}
        copies.enter_context(class_attributes_kept(classes))  # checking the entry makes one too
        return bench(
            load_suite(suite),
            Settings.from_options(settings),
            checkpoints=[os.fspath(path) for path in paths],
            episodes=episodes,
            jobs=jobs,
            scheduler=scheduler,
            out=None if out is None else Path(out),
            flights=None if flights is None else Path(flights),
            time_limit=time_limit,
            resume=False,  # a trainer's code may give other weights at each call
            name=name or (name_of(policy) if "policy" in live else None),
            here=class_attributes_kept(classes)(try_episode) if live else None,
            quiet=not progress,
        )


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
