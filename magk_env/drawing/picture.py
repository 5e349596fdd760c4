"""Flights, ready to be seen in a notebook or written as a replay, a figure or an animation."""

import base64
import html
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from magk_env.drawing.scene import IN_FULL, MOST, Pane, panes
from magk_env.errors import InputError
from magk_env.files.storage import PathLike, write_text
from magk_env.flight import Flight

_FIGURES = ".png", ".pdf", ".svg"
_KINDS = ".html", *_FIGURES, ".gif"


@dataclass(frozen=True, repr=False)
class Picture:
    """What `show` returns. A notebook displays it as the replay, or else as the figure."""

    _panes: list[Pane]

    def save(self, path: PathLike) -> None:
        """By its suffix: the replay (.html), the figure (.png, .pdf, .svg) or a .gif from above."""
        kind = check_kind(path, len(self._panes))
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
        if len(self._panes) > IN_FULL:
            from magk_env.drawing.figure import figure_of

            figure_of(self._panes).savefig(png := io.BytesIO(), format="png", dpi=100)
            return f'<img src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
        style = "width:100%;height:560px;border:0"
        return f'<iframe srcdoc="{html.escape(self._page())}" style="{style}"></iframe>'

    def __repr__(self) -> str:
        return f"<a picture of {' and '.join(pane.name for pane in self._panes)}: use its save()>"


def show(*flights: Flight | PathLike, names: Sequence[str] | None = None) -> Picture:
    """Up to 12 flights, under `names`. Each is a `Flight` or a flight file.

    Commitments are drawn if the flight holds them: see `record` of `Gatekeeper`.
    """
    if len(flights) not in range(1, MOST + 1):
        raise InputError(f"from 1 to {MOST} flights can be shown, not {len(flights)}")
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


def check_kind(path: PathLike, flights: int) -> str:
    if (kind := Path(path).suffix.lower()) not in _KINDS:
        raise InputError(f"cannot write {path}: its name must end in one of {', '.join(_KINDS)}")
    if flights > IN_FULL and kind not in _FIGURES:
        raise InputError(f"cannot write {path}: over two flights fit only a {', '.join(_FIGURES)}")
    return kind
