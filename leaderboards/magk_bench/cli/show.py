"""`magk show`: drawing saved flights."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def show(
    flights: Annotated[list[Path], Argument(help="One, or two to see together.")],
    out: Annotated[
        list[Path] | None,
        Option(
            help="A .html replay, a .png, .pdf or .svg figure, or a .gif; repeat it for more. "
            "[default: a figure and a replay beside the first flight]"
        ),
    ] = None,
    name: Annotated[list[str] | None, Option(help="A title; repeat it for each flight.")] = None,
    browse: Annotated[bool, Option("--open", help="Open the last file in a browser.")] = False,
) -> None:
    """Draw saved flights."""
    from magk_bench.workflows.flights import show_files

    show_files(flights, name or [], out or [], browse)
