"""What an import skipped or assumed."""

from collections import defaultdict
from collections.abc import Iterator

_NAMED = 3  # features in a note, at most


class Notes:
    """Each note is said once, with the number of features that it concerns and the first few."""

    def __init__(self) -> None:
        self._features: defaultdict[str, dict[str, None]] = defaultdict(dict)

    def add(self, note: str, *features: str) -> None:
        self._features[note].update(dict.fromkeys(features))

    def __iter__(self) -> Iterator[str]:
        for note, features in self._features.items():
            count, first = len(features), ", ".join(list(features)[:_NAMED])
            more = f" and {count - _NAMED:,} more" * (count > _NAMED)
            yield f"{count:,} {note}: {first}{more}" if features else note
