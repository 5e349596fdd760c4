"""Errors whose message is meant for the user."""


class MagkError(Exception):
    """Base of every error that the `magk` command prints without a traceback."""


class InputError(MagkError, ValueError):
    """A file, an argument or an action cannot be used."""


class NotRunningError(MagkError, RuntimeError):
    """An episode was used before its reset, or stepped after its end."""
