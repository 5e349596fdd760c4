"""Builds the site: make docs.

The pages are plain Markdown, so that they read well anywhere. What only the site needs is added as
they are read: its menu from the lists in index.md, and the docstrings from the tables in api.md.
"""

import re
import shutil
from importlib import metadata
from pathlib import Path
from pkgutil import resolve_name

project = html_title = "magk-env"
release = metadata.version(project)
copyright = "The magk-env contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
default_role = "code"
myst_heading_anchors = 3
highlight_language = "text"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_attr_annotations = False
napoleon_custom_sections = ["Agents", "Action", "Observation", "Reward", "Info", "Start", "End"]

ROOT = Path(__file__).parents[1]
NAME = re.compile(r"`(\w+)`")


def with_menu(index: str) -> str:
    """The first link of each item of a list is a page of the menu, under that list's heading."""
    for section in index.split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"^- \[[^]]*\]\((.*?)\.md\)", section, re.MULTILINE))
        index += f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n{pages}\n```\n"
    return index


def with_docstrings(section: str) -> str:
    """A section that a module heads lists names in its first column, and members in its third."""
    if not (module := re.match(r"`([\w.]+)`\n", section)):
        return section
    for row in re.findall(r"^\| `.*", section, re.MULTILINE):
        names, _, members = row.split("|")[1:4]
        for name in NAME.findall(names):
            found, listed = resolve_name(f"{module[1]}:{name}"), ", ".join(NAME.findall(members))
            # Under another name, autoclass would say only that it is an alias.
            kind = "class" if isinstance(found, type) and found.__name__ == name else "function"
            options = f"   :members: {listed}\n   :undoc-members:\n" * bool(listed)
            section += f"\n```{{eval-rst}}\n.. auto{kind}:: {module[1]}.{name}\n{options}```\n"
    return section


def for_site(app, name: str, source: list[str]) -> None:
    text = source[0]
    if name == "index":
        text = with_menu(text)
    elif name == "reference/api":
        text = "\n## ".join(map(with_docstrings, text.split("\n## ")))
    # The site has the leaderboard's own page, in place of its Markdown.
    board = r"\[([^]]*)\]\(((?:\.\./)*)\.\./leaderboards/README\.md\)"
    source[0] = re.sub(board, r'<a href="\2leaderboard.html">\1</a>', text)


def add_leaderboard(app, error: Exception | None) -> None:
    shutil.copy(ROOT / "leaderboards/index.html", Path(app.outdir, "leaderboard.html"))
    shutil.copytree(ROOT / "leaderboards/results", Path(app.outdir, "results"), dirs_exist_ok=True)


def setup(app) -> None:
    app.connect("source-read", for_site)
    app.connect("build-finished", add_leaderboard)
