"""The finished episodes of an unfinished run, kept so that it can be resumed."""

import hashlib
import shutil
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

import magk_baselines
import magk_env
import magk_safety
from magk_bench.loading.policies import Division
from magk_bench.results.provenance import Provenance, local
from magk_bench.results.schema import EpisodeResult
from magk_bench.running.entries import fingerprint
from magk_bench.settings import Settings
from magk_env.errors import InputError
from magk_env.files.storage import Table, digest, write_text
from magk_env.jit.folder import cache_folder


class Record(Table):
    episode: EpisodeResult
    provenance: Provenance | None
    division: Division | None
    flight: str | None = None  # the digest of its file


class Journal:
    """Each episode's record and flight, in a folder named for all that is known to decide them.

    A file's name is the digest of its content, so a damaged one is flown again.
    """

    def __init__(self, settings: Settings, *identity: object) -> None:
        folders = [Path(each.__path__[0]) for each in (magk_env, magk_safety, magk_baselines)]
        known = hashlib.sha256(repr((settings, fingerprint(settings), local(), identity)).encode())
        for folder in (*folders, Path(__file__).parents[1]):
            for source in sorted(folder.rglob("*.py")):
                known.update(source.read_bytes())
        self._folder = cache_folder() / "runs" / known.hexdigest()[:24]

    def read(self) -> dict[int, Record]:
        records = []
        for path in self._folder.glob("*.json"):
            with suppress(InputError, OSError, ValidationError):
                record = Record.model_validate_json(path.read_bytes())
                whole = not record.flight or digest(self.flight_of(record)) == record.flight
                if whole and digest(path) == path.stem and record.episode.failure is None:
                    records.append(record)
        return {record.episode.index: record for record in records}

    def flight_of(self, record: Record) -> Path:
        return self._folder / f"{record.flight}.flight"

    def add(self, record: Record, flight: Path | None) -> None:
        record = record.model_copy(update={"flight": digest(flight) or None})
        text = record.model_dump_json(by_alias=True)
        with suppress(InputError, OSError):  # with no cache, the run goes on but cannot resume
            write_text(self._folder / f"{hashlib.sha256(text.encode()).hexdigest()}.json", text)
            if flight:
                shutil.copyfile(flight, self.flight_of(record))

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
