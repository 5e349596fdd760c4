"""Print requirements from pyproject.toml, each pinned to its lower bound.

python scripts/lowest.py core learn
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
    for group in sys.argv[1:]:
        for requirement in groups[group]:
            if not requirement.startswith(f"{project['name']}["):  # its other extras
                print(pinned(requirement))
