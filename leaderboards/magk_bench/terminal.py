"""All that the commands print. Users' text stays text: no markup, emoji or control code acts."""

import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")

SLOW = 20.0  # seconds after which a task is named


def _printable(text: str, lines: bool = True) -> str:
    from magk_env.errors import printable  # late, like rich, so that help is instant

    return printable(text, lines)


@cache
def _console() -> Any:
    """What is printed here while a bar shows goes above the bar."""
    from rich.console import Console

    return Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def say(*words: object) -> None:
    """A command's answer, on standard output."""
    print(*(_printable(str(each)) for each in words), flush=True)


def remark(words: str) -> None:
    """Anything else, on standard error."""
    _console().print(_printable(words))


def make_warnings_printable() -> None:
    """For a process that is ours: any library's warning may quote a user's text."""
    usual = warnings.formatwarning
    warnings.formatwarning = lambda *parts, **named: _printable(usual(*parts, **named))


def tracked(items: Sequence[Item], doing: str, least: int = 2) -> Generator[Item, None, None]:
    """Through at least so many, it shows a bar on a terminal, and elsewhere tells each tenth."""
    if len(items) < least:
        yield from items
    elif _console().is_terminal:
        from rich.progress import track

        yield from track(items, doing, console=_console(), transient=True)
    else:
        for done, item in enumerate(items):
            if done % max(len(items) // 10, 1) == 0:
                remark(f"{doing} {done + 1:,}/{len(items):,}")
            yield item


@contextmanager
def reminding(busy: Callable[[float], Mapping[str, float]], advice: str = "") -> Iterator[None]:
    """Tells of any task that outlasts a threshold, which then doubles.

    `busy` gives the seconds that each task has taken, from the seconds since this began.
    """
    over, began = threading.Event(), time.monotonic()

    def watch() -> None:
        threshold = SLOW
        while not over.wait(SLOW / 10):
            tasks = busy(time.monotonic() - began)
            if slow := {task: seconds for task, seconds in tasks.items() if seconds > threshold}:
                for task, seconds in slow.items():
                    remark(f"still {_printable(task, lines=False)} after {seconds:.0f} s{advice}")
                threshold *= 2

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()
