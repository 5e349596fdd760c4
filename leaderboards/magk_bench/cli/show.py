"""`magk show`: drawing saved flights."""

from pathlib import Path


def show(
    flights: list[Path],
    /,
    *,
    out: tuple[Path, ...] = (),
    name: tuple[str, ...] = (),
    open: bool = False,
) -> None:
    """
    Args:
        flights: One, or several to see together. A replay holds two, and a figure 12.
        out: A .html replay, a .png, .pdf or .svg figure, or a .gif; repeat it for more.
            [default: a figure and a replay beside the first flight]
        name: A title; repeat it for each flight.
        open: Open the last file in a browser.
    """
    from magk_bench.workflows.flights import show_files

    show_files(flights, [*name], [*out], open)
