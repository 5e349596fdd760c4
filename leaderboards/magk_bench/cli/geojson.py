"""`magk geojson`: exporting a flight to a GIS."""

from pathlib import Path

from magk_bench.terminal import say
from magk_env import Flight
from magk_env.errors import needing
from magk_env.files.outputs import Outputs


def geojson(flight: Path, /, *, out: Path | None = None) -> None:
    """
    Args:
        flight: From magk run or magk bench.
        out: The file to write. [default: beside the flight]
    """
    with needing("city"):
        from magk_env.city.tracks import save_tracks
    out = out or flight.parent / f"{flight.stem}.geojson"
    with Outputs([out], "magk geojson", [flight]).drafts() as drafts:
        save_tracks(Flight.load(flight), drafts[out])
    say(f"wrote {out}")
