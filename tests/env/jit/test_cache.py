"""The kernel cache never changes or stops a run."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import magk_env
from magk_env.jit import kernel

SOURCES = {
    "sizes.py": """
import collections, numpy
SIZE, OTHER, TABLE = 1, 0, numpy.zeros(2000, int)
Pair = collections.namedtuple("Pair", "a b")
""",
    "inner.py": """
import sizes
from magk_env.jit import kernel
from sizes import SIZE, TABLE
@kernel
def inner(pair, extra=0): return SIZE + sizes.OTHER + TABLE[1000] + extra + pair.a * 10
""",
    "outer.py": """
from inner import inner
from magk_env.jit import kernel
@kernel
def outer(pair): return inner(pair) + 0x1234567
""",
}
# Imports the kernel decorator without the rest of the package, which takes seconds.
PRELUDE = f"""
import importlib, pathlib, sys, types
sys.modules["magk_env"] = package = types.ModuleType("magk_env")
package.__path__ = {list(magk_env.__path__)!r}
"""
ASK = "import outer, sizes; print(outer.outer(sizes.Pair(1, 2)) - 0x1234567)\n"
COMPILED, LOADED = (11, True), (11, False)


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    for name, source in SOURCES.items():
        Path(name).write_text(source)
    yield
    forget()


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def forget():
    for name in SOURCES:
        sys.modules.pop(name.removesuffix(".py"), None)


def ask():
    """The answer, and whether it took a compilation. The next call imports afresh."""
    outer = importlib.import_module("outer").outer
    answer = outer(sys.modules["sizes"].Pair(1, 2)) - 0x1234567
    forget()
    return answer, bool(outer.entry.stats.cache_misses)


def in_processes(*programs):
    """What each printed and what each said, when run all at once."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-B", "-W", "error", "-c"]
    started = [subprocess.Popen([*command, PRELUDE + each], **pipes) for each in programs]
    try:
        printed, said = zip(*(each.communicate(timeout=120) for each in started), strict=True)
    finally:
        for each in started:
            each.kill()
    assert not any(each.returncode for each in started), said
    return "".join(printed).split(), "".join(said)


def test_an_edit_to_anything_that_a_kernel_uses_is_never_served_from_the_cache():
    assert [ask(), ask()] == [COMPILED, LOADED]
    for change, answer in [
        (("inner.py", "* 10", "* 20"), 21),
        (("inner.py", "extra=0", "extra=1"), 22),
        (("sizes.py", "= 1, 0", "= 2, 0"), 23),
        (("sizes.py", "= 2, 0", "= 2, 1"), 24),
        (("sizes.py", "Pair =", "TABLE[1000] = 1\nPair ="), 25),
        (("sizes.py", "a b", "b a"), 45),
    ]:
        edit(*change)
        assert ask() == (answer, True), change
    edit("inner.py", "@kernel", "# A comment changes nothing.\n@kernel")
    assert ask() == (45, False)


@pytest.mark.parametrize("imported", ["sizes", "outer"])
def test_an_edit_after_import_reaches_the_next_run_and_not_this_one(imported):
    importlib.import_module(imported)
    edit("sizes.py", "= 1, 0", "= 2, 0")
    assert [ask(), ask()] == [COMPILED, (12, True)]


def test_a_constant_changed_after_compiling_misleads_no_later_run():
    edit("outer.py", "inner(pair)", "inner(pair, 0)")
    inner = importlib.import_module("inner")
    kernel(lambda pair: inner.inner(pair, 0))(inner.sizes.Pair(1, 2))
    inner.SIZE = 2
    ask()
    edit("sizes.py", "= 1, 0", "= 2, 0")
    assert ask() == (12, True)


def test_two_cached_versions_of_a_kernel_stay_apart_in_one_process():
    long = "\n    x = 0.5 + pair.a" + "\n    x = math.sin(x) + math.cos(x)" * 60  # never inlined
    edit("inner.py", " return", f"{long}\n    return (x > 9) +")
    edit("inner.py", "import sizes", "import math, sizes")
    edit("outer.py", "inner(pair)", "2 * inner(pair) - inner(pair)")
    Path("next.txt").write_text(Path("inner.py").read_text().replace("* 10", "* 20"))
    swap = "exec(pathlib.Path('next.txt').read_text(), vars(importlib.import_module('inner')))\n"
    assert in_processes(ASK, swap + ASK)[0] == ["11", "21"]
    assert in_processes(f"{ASK}{swap}importlib.reload(outer)\n{ASK}") == (["11", "21"], "")


def test_numbas_settings_are_obeyed(monkeypatch):
    assert ask() == COMPILED
    monkeypatch.setenv("NUMBA_WARNINGS", "0")
    assert ask() == COMPILED


def test_switching_numba_off_is_refused_in_one_line(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    command = [sys.executable, "-c", "from magk_bench.cli import main; main()", "run"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert ended.returncode == 1
    (line,) = ended.stderr.splitlines()
    assert line.endswith("unset NUMBA_DISABLE_JIT")


def test_a_damaged_entry_is_compiled_again_and_replaced():
    ask()
    inner, outer = sorted(Path("cache").glob("*/kernels/*"))
    whole, constant = outer.read_bytes(), (0x1234567 + 1).to_bytes(4, "little")
    # Where the processor keeps a constant whole, a flip in it would load and give a wrong answer.
    at = whole.find(constant) if constant in whole else len(whole) // 2
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for content in (b"", whole[:-99], flipped, inner.read_bytes()):
        outer.write_bytes(content)
        assert [ask(), ask()] == [COMPILED, LOADED]
    outer.unlink()
    outer.mkdir()
    assert ask() == COMPILED


def no_home():
    raise RuntimeError("Could not determine home directory.")


@pytest.mark.parametrize("home", [lambda: Path("sizes.py").absolute(), no_home])
def test_with_nowhere_to_write_each_run_compiles(monkeypatch, tmp_path, home):
    monkeypatch.setattr(Path, "home", home)
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert ask() == COMPILED
    edit("inner.py", "* 10", "* 20")
    assert ask() == (21, True)
    assert {path.name for path in tmp_path.iterdir()} == set(SOURCES)


@pytest.mark.skipif(os.name != "posix", reason="a limit on file size stands for the full disk")
def test_a_full_disk_is_named_once_and_leaves_no_harm():
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))\n"
    printed, said = in_processes(full + ASK)
    assert printed == ["11"]
    assert said.count("compiling for") == said.count("cannot keep compiled code") == 1
    assert [ask(), ask()] == [COMPILED, LOADED]


def test_processes_fill_one_cache_at_once():
    other = ASK.replace("1, 2", "1.5, 2")
    assert in_processes(ASK, ASK, other)[0] == ["11", "11", "16.0"]
    assert in_processes(ASK + other) == (["11", "16.0"], "")
