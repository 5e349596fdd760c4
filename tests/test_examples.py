"""Each example and each Python snippet of the docs asserts its own outcome."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SNIPPETS = {
    f"{page.relative_to(ROOT)}-{number}": code
    for page in PAGES
    if page.parent.name != "tutorials"  # test_tutorials.py does each from start to finish
    for number, code in enumerate(
        re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    )
}
SCRIPTS = sorted(
    {path.name for path in (ROOT / "examples").glob("*.py")}
    - {"train_benchmarl.py", "train_mappo_lagrangian.py", "train_sb3.py", "test_controller.py"}
)
SLOW = {"torch_module.py": pytest.mark.slow}  # test_torch.py flies such a module in a short world


@pytest.mark.parametrize("name", [pytest.param(s, marks=SLOW.get(s, ())) for s in SCRIPTS])
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "assert " in (ROOT / "examples" / name).read_text()
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


@pytest.mark.parametrize("name", SNIPPETS)
def test_snippet(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "assert " in SNIPPETS[name]
    exec(SNIPPETS[name], {"__name__": "__main__"})


@pytest.mark.slow
def test_the_example_test_passes():
    command = [sys.executable, "-m", "pytest", ROOT / "examples/test_controller.py"]
    subprocess.run(command, check=True, timeout=240)


@pytest.mark.slow
def test_mappo_learns_and_is_then_ranked(magk, tmp_path):
    example = ROOT / "examples/train_mappo_lagrangian.py"
    command = [sys.executable, example, "--updates", "125"]
    done = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)
    first, *_, last = re.findall(r"error ([\d.]+) m, ([\d.]+)%", done.stdout)
    assert float(last[0]) < float(first[0]) / 3
    assert float(last[1]) < float(first[1]) / 1.5
    weights = "--checkpoint", "out/mappo-0.safetensors"
    assert "2/2" in magk("bench", "--policy", f"{example}:load", *weights, "--episodes", 2)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]


def test_the_pages_that_the_code_names_exist():
    folders = "magk_env", "safety", "baselines", "leaderboards", "scripts", "examples", "tests"
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    named = set(re.findall(r"docs/[\w/-]+\.md", text))
    assert len(named) > 5
    assert [name for name in named if not (ROOT / name).exists()] == []
