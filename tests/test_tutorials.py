"""Each tutorial is done as a reader would do it: in an empty folder, from top to bottom."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from paths import ROOT

# The last line before a block, its language, and its text
BLOCK = re.compile(r"([^\n]*)\n\n```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
FILE = re.compile(r"(Save this as|Add this to the end of) `([\w.]+)`:$")


def shows(printed, expected):
    """Whether the expected lines come in order. In them, … stands for anything."""
    lines = iter(printed.splitlines())
    return all(
        any(re.fullmatch(re.escape(line).replace("…", ".*"), each) for each in lines)
        for line in expected.splitlines()
        if line.strip() != "…"
    )


def test_output_is_compared_line_by_line():
    assert shows("a 1\nb 2\nc 3", "a …\n…\nc 3")
    assert not shows("a 1\nb 2", "b 2\na 1")
    assert not shows("a 1.5", "a 1")


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("name", ["controller", "filter", "training", "aircraft"])
def test_tutorial(name, tmp_path, pytestconfig):
    page = (ROOT / f"docs/tutorials/{name}.md").read_text(encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # pytest's -W options must reach the commands too, for the oldest libraries' deprecations.
    warnings = ",".join(["error::UserWarning", *(pytestconfig.option.pythonwarnings or [])])
    environment, compared = os.environ | {"PATH": path, "PYTHONWARNINGS": warnings}, 0
    for words, language, text in BLOCK.findall(page.replace("```\n\n```", "```\n\n\n\n```")):
        if language == "sh":
            shell = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
            done = subprocess.run(["sh", "-ec", text], **shell)
            assert done.returncode == 0, done.stdout + done.stderr
        elif language == "text":
            assert shows(done.stdout, text), done.stdout
            compared += 1
        else:
            how, file = FILE.search(words).groups()
            with (tmp_path / file).open("w" if how.startswith("Save") else "a") as saved:
                saved.write(text)
    assert compared == page.count("```text") >= 3
