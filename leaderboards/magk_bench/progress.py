"""Showing how far long work has come."""

import sys
from collections.abc import Generator, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import track

Item = TypeVar("Item")

# What is printed here while a bar shows goes above the bar.
console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)


def tracked(items: Sequence[Item], doing: str, least: int = 2) -> Generator[Item, None, None]:
    """Through at least so many, it shows a bar on a terminal, and elsewhere tells each tenth."""
    if len(items) < least:
        yield from items
    elif console.is_terminal:
        yield from track(items, doing, console=console, transient=True)
    else:
        for done, item in enumerate(items):
            if done % max(len(items) // 10, 1) == 0:
                print(f"{doing} {done + 1:,}/{len(items):,}", file=sys.stderr)
            yield item
