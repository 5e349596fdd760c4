"""Print requirements from pyproject.toml, each pinned to its lower bound.

python scripts/lowest.py core learn

A package belongs to the first group that lists it. `dev` repeats those of `crazyflie`, which cannot
be installed beside the core's lowest versions.
"""

import re
import sys
import tomllib
from pathlib import Path


def pinned(requirement: str) -> str:
    if not re.match(r"[\w.-]+[>=]=", requirement):
        sys.exit(f"{requirement} does not start with a lower bound")
    return re.sub(r"[>=]=", "==", requirement, count=1)


if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    groups = {"core": project["dependencies"], **project["optional-dependencies"]}
    if unknown := set(sys.argv[1:]) - set(groups):
        sys.exit(f"pyproject.toml has no group {', '.join(sorted(unknown))}")
    seen = {project["name"]}  # which stands for its other extras
    for group, requirements in groups.items():
        for requirement in requirements:
            package = re.split(r"[^\w.-]", requirement)[0]
            if group in sys.argv[1:] and package not in seen:
                print(pinned(requirement))
            seen.add(package)
