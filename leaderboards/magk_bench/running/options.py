"""The options of `magk bench` and `evaluate` that decide no flight."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter
from pydantic import Field, field_validator

from magk_env.files.storage import Table


class RunOptions(Table):
    checkpoints: Annotated[tuple[str, ...], Parameter(name="--checkpoint", metavar="PATH")] = ()
    """One training seed's weights; repeat it for more. --policy is then ppo, or file.py:load for a
    function from the path to a policy. For the seeds that ship, give ppo/0, ppo/1 and ppo/2, and
    likewise for the other learned policies."""
    episodes: int | None = Field(default=None, ge=1)
    """Fly only the first so many worlds."""
    name: str | None = None
    """The row's name. Results that are given one name are the training seeds of one row.
    [default: the policy]"""
    out: Path | None = None
    """Write the result to this file."""
    flights: Path | None = None
    """Write each flight to this folder."""
    jobs: int | None = Field(default=None, ge=1)
    """Processes. [default: one a core]"""
    scheduler: str | None = None
    """The address of a Dask scheduler to fly on."""
    time_limit: float | None = Field(default=None, gt=0, le=1e6)
    """Seconds after which an episode fails, compiling aside."""
    resume: Annotated[bool | None, Parameter(negative="--no-resume")] = None
    """Keep the episodes of an interrupted run. [default: only if it flies no code of yours, which
    may load something that has changed]"""

    @field_validator("checkpoints", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> list[Any]:
        """From one path or several."""
        paths = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        return [os.fspath(each) if isinstance(each, os.PathLike) else each for each in paths]
