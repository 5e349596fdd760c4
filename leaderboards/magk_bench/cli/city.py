"""`magk city`: importing a map."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from magk_bench.cli.options import (
    MapFlags,
    RouteFlags,
    TrafficFlags,
    grouped,
)


@grouped
def city(
    file: Annotated[Path, Argument(help="Building footprints in GeoJSON.")],
    routing: RouteFlags,
    reading: MapFlags,
    others: TrafficFlags,
    out: Annotated[
        Path | None,
        Option(help="The scenario, or a suite's folder. [default: city.toml, or missions]"),
    ] = None,
) -> None:
    """Turn a map of buildings into a scenario, or into a suite of missions."""
    from magk_env.city.options import MapOptions, RouteOptions
    from magk_env.city.traffic import TrafficFiles
    from magk_env.errors import needing

    rules = MapOptions.from_options(reading._asdict())
    route = RouteOptions.from_options(routing._asdict())
    with needing("city"):
        from magk_bench.workflows.city import import_city
    out = out or Path("missions" if route.missions else "city.toml")
    import_city(file, rules, route, out, TrafficFiles.checked(*others))
