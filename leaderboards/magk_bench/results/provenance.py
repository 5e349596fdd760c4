"""What flew an episode: the versions and the machine."""

import os
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from magk_env.files.storage import Table

_PACKAGES = ("magk-env", "numpy", "numba", "casadi", "cvxpy")


class Provenance(Table):
    versions: dict[str, str]
    machine: str


@cache
def local() -> Provenance:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return Provenance(versions=versions, machine=machine())


def merged(places: Sequence[Provenance]) -> Provenance:
    """Where workers differ, every value is listed."""
    versions: dict[str, set[str]] = {}
    for place in places:
        for package, number in place.versions.items():
            versions.setdefault(package, set()).add(number)
    return Provenance(
        versions={package: "; ".join(sorted(found)) for package, found in versions.items()},
        machine="; ".join(sorted({place.machine for place in places})),
    )


def machine() -> str:
    """The processor, for judging times. It names no host."""
    name = platform.processor()
    with suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return f"{name}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"
