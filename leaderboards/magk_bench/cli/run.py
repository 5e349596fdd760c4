"""`magk run`: flying one world."""

from pathlib import Path
from typing import Annotated

from magk_bench.cli.flags import flags
from magk_bench.settings import Settings
from magk_env.city.options import TrafficOptions
from magk_env.city.traffic import TrafficFiles


def run(
    scenario: str = "paper/0",
    /,
    *,
    checkpoint: str | None = None,
    out: Path = Path("out"),
    animation: bool = False,
    settings: Annotated[Settings, flags()] = Settings(),
    traffic: Annotated[TrafficOptions, flags()] = TrafficOptions(),
) -> None:
    """
    Args:
        scenario: A built-in world, or a TOML or JSON file.
        checkpoint: Weights, for a --policy that loads them, as in magk bench.
        out: The folder to write to.
        animation: Also write flight.gif.
    """
    from magk_bench.running.checkpoints import with_checkpoints
    from magk_bench.workflows.flights import run_one

    (settings,) = with_checkpoints(settings, [checkpoint] if checkpoint else [])
    run_one(scenario, settings, TrafficFiles.checked(*dict(traffic).values()), out, animation)
