"""Where in a user's code an error arose."""

import sys
import traceback
from itertools import dropwhile
from pathlib import Path

from magk_env.errors import MagkError, describe

_OURS = {"magk_env", "magk_safety", "magk_baselines", "magk_bench", *sys.stdlib_module_names}


def user_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """From the first call out of this project, down to the error or to a message of our own."""
    ours = [
        frame.f_globals.get("__name__", "").partition(".")[0] in _OURS
        for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    pairs = zip(ours, traceback.extract_tb(error.__traceback__), strict=False)
    theirs = dropwhile(lambda pair: pair[0], pairs)
    return [frame for own, frame in theirs if not (own and isinstance(error, MagkError))]


def one_line(error: BaseException) -> str:
    """For a result file, so it holds no whole path."""
    frames = user_frames(error)
    lines = [frame.lineno for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(frames[0].filename).name}, line {lines[-1]})" if frames else ""
    return describe(error) + place


def user_traceback(error: BaseException) -> str:
    """The user's part of the traceback, on lines of its own; empty if there is none."""
    lines = "".join(traceback.format_list(user_frames(error))).rstrip()
    return lines and f"\n{lines}"
