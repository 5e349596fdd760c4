"""Errors whose message is meant for the user."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real

import numpy as np

# What a terminal obeys rather than shows: control codes, and marks that reorder a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, lines: bool = True) -> str:
    """With each control code spelled out, as in `\\x1b`. With `lines`, line ends and tabs stay."""
    kept = "\n\t" if lines else ""
    return _UNPRINTABLE.sub(lambda code: code[0] if code[0] in kept else ascii(code[0])[1:-1], text)


class _Printable(Exception):  # noqa: N818
    def __str__(self) -> str:
        return printable(super().__str__())


class MagkError(_Printable):
    """Base of every error that the `magk` command prints without a traceback."""


class InputError(MagkError, ValueError):
    """A file, an argument or an action cannot be used."""


class PolicyError(InputError):
    """A policy or a filter is not what it declares, so no flight of it can be trusted."""


class FlightAbortedError(MagkError):
    """A team of drones did not fly, or landed early."""


class NotRunningError(MagkError, RuntimeError):
    """An episode was used before its reset, or stepped after its end."""


class MissingExtraError(MagkError, ImportError):
    """An optional dependency is not installed."""


class MagkWarning(_Printable, UserWarning):
    """The work goes on, but not quite as it was asked for."""


def checked_flag(name: str, value: object) -> bool:
    """Text such as "false" would otherwise count as true."""
    if not (value is None or (isinstance(value, Real | np.bool_) and value in (0, 1))):
        raise InputError(f"{name} is True or False, not {value!r:.40}")
    return bool(value)


def describe(error: BaseException) -> str:
    """An error in one line."""
    text = printable(" ".join(str(error).split())[:400])
    return text if isinstance(error, MagkError) else f"{type(error).__name__}: {text}"


@contextmanager
def needing(extra: str) -> Iterator[None]:
    """Around imports from an extra: says what to install if one is missing."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f'this needs {error.name}: run pip install "magk-env[{extra}]"'
        ) from None
