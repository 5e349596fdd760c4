"""The finished episodes of an unfinished run, kept so that the same command resumes it."""

import hashlib
import shutil
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

import magk_baselines
import magk_env
import magk_safety
from magk_bench.policies import source_of
from magk_bench.results import Episode, Settings
from magk_env.compiled import cache_folder
from magk_env.errors import InputError
from magk_env.files.storage import write_text


class Journal:
    """One file an episode, in a folder named for all that could change the flights."""

    def __init__(self, settings: Settings, *identity: object) -> None:
        packages = (magk_env, magk_safety, magk_baselines)
        sources = [
            path for each in packages for path in sorted(Path(each.__path__[0]).rglob("*.py"))
        ]
        digest = hashlib.sha256(repr((settings, identity)).encode())
        for source in filter(None, [*sources, source_of(settings.policy)]):
            digest.update(source.read_bytes())
        self._folder = cache_folder() / "runs" / digest.hexdigest()[:24]

    def read(self) -> dict[int, Episode]:
        episodes = []
        for path in self._folder.glob("*.json"):
            with suppress(ValidationError):  # a damaged entry is flown again
                episodes.append(Episode.model_validate_json(path.read_bytes()))
        return {episode.index: episode for episode in episodes if episode.failure is None}

    def add(self, episode: Episode) -> None:
        with suppress(InputError):  # with no writable cache, the run goes on but cannot resume
            write_text(self._folder / f"{episode.index}.json", episode.model_dump_json())

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
