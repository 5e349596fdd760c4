"""`magk geojson`: exporting a flight to a GIS."""

from pathlib import Path
from typing import Annotated

from typer import Option

from magk_bench.cli.options import (
    FlightFile,
)
from magk_bench.terminal import say


def geojson(
    flight: FlightFile,
    out: Annotated[
        Path | None, Option(help="The file to write. [default: beside the flight]")
    ] = None,
) -> None:
    """Write a flight in a real city as GeoJSON, for a GIS."""
    from magk_env import Flight
    from magk_env.errors import needing
    from magk_env.files.outputs import Outputs

    with needing("city"):
        from magk_env.city.tracks import save_tracks
    out = out or flight.parent / f"{flight.stem}.geojson"
    with Outputs([out], "magk geojson", [flight]).drafts() as drafts:
        save_tracks(Flight.load(flight), drafts[out])
    say(f"wrote {out}")
