"""Errors whose message is meant for the user."""

from collections.abc import Iterator
from contextlib import contextmanager


class MagkError(Exception):
    """Base of every error that the `magk` command prints without a traceback."""


class InputError(MagkError, ValueError):
    """A file, an argument or an action cannot be used."""


class FlightAbortedError(MagkError):
    """A team of drones did not fly, or landed early."""


class NotRunningError(MagkError, RuntimeError):
    """An episode was used before its reset, or stepped after its end."""


class MissingExtraError(MagkError, ImportError):
    """An optional dependency is not installed."""


class MagkWarning(UserWarning):
    """The work goes on, but not quite as it was asked for."""


def describe(error: BaseException) -> str:
    """An error in one line."""
    text = " ".join(str(error).split())[:400]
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
