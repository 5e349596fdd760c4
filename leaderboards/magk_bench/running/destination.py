"""Where a run's result and flights go, and when they may replace those of an earlier run."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path

from magk_bench.loading.policies import weights_flown
from magk_bench.results.schema import Result, checkpoint_numbers, flight_name
from magk_bench.running.options import RunOptions
from magk_bench.settings import Settings
from magk_env.errors import InputError, MagkError
from magk_env.files.outputs import Outputs
from magk_env.worlds.suites import Suite


class Destination:
    """Only the same run replaces them: of the same entry and settings, in the same worlds."""

    def __init__(
        self, suite: Suite, worlds: int, entries: Sequence[Settings], options: RunOptions
    ) -> None:
        self._out, self._flights = out, flights = options.out, options.flights
        command = _command(suite, worlds, entries, options.name)
        inputs = suite.source, *(weights_flown(each.policy, each.checkpoint) for each in entries)
        self._outputs = [Outputs([out], command, inputs)] if out else []
        if flights:
            episodes = product(range(worlds), checkpoint_numbers(len(entries)))
            files = [flights / flight_name(*each) for each in episodes]
            if out:  # they are the evidence for that result, and for no other
                command += f" --out {_relative(out, flights)}"
                if out.resolve() in map(Path.resolve, files):
                    raise InputError(f"cannot write {out}: a flight goes there")
            self._outputs.append(Outputs(files, command, inputs, "--flights"))
        self._drafts: dict[Path, Path] = {}

    def check(self) -> None:
        for outputs in self._outputs:
            outputs.check()

    @contextmanager
    def opened(self) -> Iterator[None]:
        """What is saved inside this takes its place at the end, unless an error is raised."""
        with ExitStack() as held:
            for outputs in self._outputs:
                held.enter_context(outputs.reserved())
            self.check()
            for outputs in self._outputs:
                self._drafts |= held.enter_context(outputs.drafts())
            yield

    def flight(self, index: int, checkpoint: int | None) -> Path | None:
        """Where to save an episode's flight, if flights are kept."""
        return self._flights and self._drafts[self._flights / flight_name(index, checkpoint)]

    def save(self, result: Result) -> Result:
        """Returns it as it is saved, with the folder of its flights."""
        out, flights = self._out, self._flights
        failed = [each for each in result.episodes if each.failure]
        old = [flights / flight_name(each.index, each.checkpoint) for each in failed if flights]
        if failed and out and out.exists() and Result.load(out).summary.failed < len(failed):
            old.insert(0, out)
        if kept := next(filter(Path.exists, old), None):
            raise MagkError(
                f"{len(failed)} of {len(result.episodes)} episodes failed, so the earlier run's "
                f"{kept} stays, and nothing is written; the first failed with: {failed[0].failure}"
            )
        if out and flights:
            result = result.model_copy(update={"flights": _relative(flights, out.parent)})
        if out:
            result.save(self._drafts[out])
        return result


def _command(suite: Suite, worlds: int, entries: Sequence[Settings], name: str | None) -> str:
    entry, label = entries[0], suite.source.as_posix() if suite.source else suite.label()
    words = ["magk bench", "--suite", label, "--policy", entry.policy, "--filter", entry.filter]
    words += [f"--filter-setting {each}" for each in entry.own_settings()]
    words += [f"--filter-name {entry.filter_name}"] * bool(entry.filter_name)
    words += entry.changed_options()
    words += [f"--checkpoint {each.checkpoint}" for each in entries if each.checkpoint]
    words += [f"--observation-version {entry.observation_version}"] * bool(
        entry.observation_version
    )
    words += [f"--action-repeat {entry.action_repeat}"] * bool(entry.action_repeat)
    words += [f"--episodes {worlds}"] * (worlds < len(suite)) + [f"--name {name}"] * bool(name)
    return " ".join(words)


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()
