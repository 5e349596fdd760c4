"""Flights, ready to be seen in a notebook or written as a replay, a figure or an animation."""

import html
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from magk_env.drawing.scene import Pane, panes
from magk_env.errors import InputError
from magk_env.files.storage import PathLike, write_text
from magk_env.flight import Flight

_KINDS = ".html", ".png", ".pdf", ".svg", ".gif"


@dataclass(frozen=True, repr=False)
class Picture:
    """What `show` returns. A notebook displays it as the replay."""

    _panes: list[Pane]

    def save(self, path: PathLike) -> None:
        """By its suffix: the replay (.html), the figure (.png, .pdf, .svg) or a .gif from above."""
        kind = check_kind(path)
        if kind == ".html":
            write_text(path, self._page())
        elif kind == ".gif":
            from magk_env.drawing.viewer import save_animation

            save_animation(self._panes, path)
        else:
            from magk_env.drawing.figure import figure_of, save_figure

            save_figure(figure_of(self._panes), path)

    def _page(self) -> str:
        from magk_env.drawing.replay import page_of

        return page_of(self._panes)

    def _repr_html_(self) -> str:
        style = "width:100%;height:560px;border:0"
        return f'<iframe srcdoc="{html.escape(self._page())}" style="{style}"></iframe>'

    def __repr__(self) -> str:
        return f"<a picture of {' and '.join(pane.name for pane in self._panes)}: use its save()>"


def show(*flights: Flight | PathLike, names: Sequence[str] | None = None) -> Picture:
    """One flight or two, under `names`. Each is a `Flight` or a flight file.

    Commitments are drawn if the flight holds them: see `record` of `Gatekeeper`.
    """
    if len(flights) not in (1, 2):
        raise InputError(f"one flight or two can be shown, not {len(flights)}")
    for each in flights:
        if not isinstance(each, Flight | str | os.PathLike):
            raise InputError(f"expected a Flight or a flight file, not {each!r:.60}")
    if names is None:
        names = [
            each.mission.scenario.name or "a flight" if isinstance(each, Flight) else str(each)
            for each in flights
        ]
    names = [names] if isinstance(names, str) else [*map(str, names)]
    if len(names) != len(flights):
        raise InputError(f"give a name for each flight: {len(flights)}, not {len(names)}")
    loaded = [each if isinstance(each, Flight) else Flight.load(each) for each in flights]
    if not all(len(each.controls) for each in loaded):
        raise InputError("a flight with no step flown cannot be shown")
    return Picture(panes(loaded, names))


def check_kind(path: PathLike) -> str:
    if (kind := Path(path).suffix.lower()) not in _KINDS:
        raise InputError(f"cannot write {path}: its name must end in one of {', '.join(_KINDS)}")
    return kind
