"""The finished episodes of an unfinished run, kept so that the same command resumes it."""

import hashlib
import shutil
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

import magk_baselines
import magk_env
import magk_safety
from magk_bench.loading.policies import Division
from magk_bench.results.provenance import Provenance
from magk_bench.results.schema import Episode
from magk_bench.running.entries import fingerprint
from magk_bench.settings import Settings
from magk_env.errors import InputError
from magk_env.files.storage import Table, write_text
from magk_env.jit.folder import cache_folder


class Record(Table):
    episode: Episode
    provenance: Provenance | None
    division: Division | None


class Journal:
    """One file an episode, in a folder named for all that could change the flights."""

    def __init__(self, settings: Settings, *identity: object) -> None:
        packages = (magk_env, magk_safety, magk_baselines)
        sources = [
            path for each in packages for path in sorted(Path(each.__path__[0]).rglob("*.py"))
        ]
        digest = hashlib.sha256(repr((settings, fingerprint(settings), identity)).encode())
        for source in sources:
            digest.update(source.read_bytes())
        self._folder = cache_folder() / "runs" / digest.hexdigest()[:24]

    def read(self) -> dict[int, Record]:
        records = []
        for path in self._folder.glob("*.json"):
            with suppress(OSError, ValidationError):  # a damaged record is flown again
                if _file_name(content := path.read_bytes()) == path.name:
                    records.append(Record.model_validate_json(content))
        return {
            record.episode.index: record for record in records if record.episode.failure is None
        }

    def add(self, record: Record) -> None:
        text = record.model_dump_json(by_alias=True)
        with suppress(InputError, OSError):  # with no cache, the run goes on but cannot resume
            write_text(self._folder / _file_name(text.encode()), text)

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def _file_name(content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()[:24]}.json"
