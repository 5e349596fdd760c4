"""Results that were given one name, as the training seeds of one row."""

from itertools import combinations

from magk_bench.loading.live import MADE_FILTER
from magk_bench.loading.policies import BUILT_IN, LEARNED
from magk_bench.results.schema import EpisodeResult, Result, greatest, summarise, widest
from magk_env.errors import InputError


def rows_of(namesakes: dict[str, Result]) -> dict[tuple[str, ...], Result]:
    """From results by file, all of one title and the same worlds, to rows by their files."""
    if len(namesakes) == 1:
        return {(file,): result for file, result in namesakes.items()}
    if all(map(_is_declared_seed, namesakes.values())):
        return {tuple(namesakes): _combined(namesakes)}
    return {
        (file,): result.model_copy(
            update={"name": f"{result.name or result.settings.policy} in {file}"}
        )
        for file, result in namesakes.items()
    }


def _is_declared_seed(result: Result) -> bool:
    """An object's default name is that of its class or function, which others share."""
    settings = result.settings
    is_named = bool(result.name) and settings.policy != f"<policy>:{result.name}"
    is_known = bool(settings.filter_name) or not settings.filter.startswith(MADE_FILTER)
    return is_named and is_known


def _combined(results: dict[str, Result]) -> Result:
    """Refuses any that are not different seeds."""
    first = next(iter(results.values()))
    for (file, one), (other_file, other) in combinations(results.items(), 2):
        if fault := _why_not_seeds(one, other):
            raise InputError(
                f"{file} and {other_file} are both {one.title()!r:.80} on {one.suite.name}, but "
                f'{fault}: remove one, or give it another "name"'
            )
    episodes = tuple(
        episode.model_copy(update={"checkpoint": number})
        for number, run in enumerate(run for each in results.values() for run in _runs(each))
        for episode in run
    )
    return first.model_copy(
        update={
            "division": widest(each.effective_division() for each in results.values()),
            "checkpoints": None,
            "trained_on": tuple(
                name for each in results.values() for name in each.trained_on or ()
            ),
            "training_steps": greatest(each.training_steps for each in results.values()),
            "training_crashes": greatest(each.training_crashes for each in results.values()),
            "machine": "; ".join(sorted({each.machine for each in results.values()})),
            "summary": summarise(episodes),
            "episodes": episodes,
        }
    )


def _runs(result: Result) -> list[tuple[EpisodeResult, ...]]:
    """The episodes of each seed."""
    episodes, worlds = result.episodes, result.worlds
    return [episodes[first : first + worlds] for first in range(0, len(episodes), worlds)]


def _why_not_seeds(one: Result, other: Result) -> str | None:
    def weights(result: Result) -> set[str]:
        return {each.sha256 for each in result.checkpoints or ()}

    def errors(result: Result) -> set[tuple[float | None, ...]]:
        runs = (run for run in _runs(result) if any(each.scores for each in run))
        return {
            tuple(each.scores.formation_error if each.scores else None for each in run)
            for run in runs
        }

    if {one.settings.policy, other.settings.policy} & {*BUILT_IN, *LEARNED}:
        return "a built-in policy is no training seed of another"
    if one.settings.model_dump(exclude={"policy"}) != other.settings.model_dump(exclude={"policy"}):
        return "their settings differ"
    if weights(one) & weights(other) or errors(one) & errors(other):
        return "they hold the same seed, which would count twice"
    return None
