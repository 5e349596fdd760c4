"""`magk city`: importing a map."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from magk_bench.cli.flags import flags
from magk_env.city.options import MapOptions, Place, RouteOptions, TrafficOptions
from magk_env.city.traffic import TrafficFiles
from magk_env.errors import needing

# A place is one word, not three.
Parameter(n_tokens=1, accepts_keys=False, metavar="LAT,LON,HEIGHT")(Place)


def city(
    file: Path,
    /,
    *,
    out: Path | None = None,
    route: Annotated[RouteOptions | None, flags()] = None,
    reading: Annotated[MapOptions, flags()] = MapOptions(),
    traffic: Annotated[TrafficOptions, flags()] = TrafficOptions(),
) -> None:
    """
    Args:
        file: Building footprints in GeoJSON.
        out: The scenario, or a suite's folder. [default: city.toml, or missions]
    """
    route = route or RouteOptions.from_options({})  # which says what is missing
    with needing("city"):
        from magk_bench.workflows.city import import_city
    out = out or Path("missions" if route.missions else "city.toml")
    import_city(file, reading, route, out, TrafficFiles.checked(*dict(traffic).values()))
