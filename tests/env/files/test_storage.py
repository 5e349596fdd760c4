"""Files that are not plain text, and folders that are written whole."""

import gzip
import itertools
import random
import shutil
from pathlib import Path

import pytest

from magk_env import InputError, Scenario, load_suite
from magk_env.files.folders import move_in, scratch_in
from magk_env.files.storage import read_text, replacing
from paths import EXAMPLE

TEXT = EXAMPLE.read_bytes()


BINARY = {
    "cut short": gzip.compress(TEXT)[:-20],
    "gzip file that is damaged": gzip.compress(TEXT)[:20] + TEXT,
    "not UTF-8 text": random.Random(0).randbytes(500),
}


@pytest.mark.parametrize("cause", BINARY)
def test_a_binary_file_is_refused(tmp_path, caplog, cause):
    (tmp_path / "a.toml").write_bytes(BINARY[cause])
    with pytest.raises(InputError, match=cause):
        Scenario.load(tmp_path / "a.toml")
    assert not caplog.text


def test_gzip_is_read_up_to_the_limit(tmp_path):
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(b"x" * 500_000) * 2)
    assert read_text(path, 1) == "x" * 1_000_000
    path.write_bytes(gzip.compress(b"x" * 1_000_001))
    with pytest.raises(InputError, match="limit of 1 MB once unpacked"):
        read_text(path, 1)


def contents(folder):
    return {
        str(path.relative_to(folder)): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def write_suite(folder):
    with scratch_in(folder) as scratch:
        for name in "abc":
            (scratch / f"{name}.toml").write_bytes(TEXT)
        move_in(scratch, folder)


def old_suite(folder):
    folder.mkdir()
    (folder / "notes.txt").write_text("mine")
    for name in "bc":
        (folder / f"{name}.toml").write_bytes(b"# old\n" + TEXT)


def before_each_step(patch, act):
    def after_acting(step):
        return lambda *arguments, **options: (act(), step(*arguments, **options))[1]

    for name in ("mkdir", "write_bytes", "rename", "replace"):
        patch.setattr(Path, name, after_acting(getattr(Path, name)))


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_fault_at_any_step_leaves_a_folder_as_it_was(tmp_path, monkeypatch, fault):
    old_suite(tmp_path / "suite")
    before = contents(tmp_path)
    for failing in itertools.count():
        steps = itertools.count(-failing)

        def fail(steps=steps):
            if next(steps) == 0:
                raise fault

        try:
            with monkeypatch.context() as patch:
                before_each_step(patch, fail)
                write_suite(tmp_path / "suite")
            break
        except (KeyboardInterrupt, InputError):
            assert contents(tmp_path) == before
    assert failing >= 5
    whole = dict.fromkeys(["a.toml", "b.toml", "c.toml"], TEXT)
    assert contents(tmp_path / "suite") == whole | {"notes.txt": b"mine"}


def test_a_kill_at_any_step_leaves_the_old_suite_or_one_that_is_refused(tmp_path, monkeypatch):
    old_suite(suite := tmp_path / "suite")
    old, copies, refused = contents(suite), [], 0
    with monkeypatch.context() as patch:
        before_each_step(
            patch, lambda: copies.append(shutil.copytree(suite, tmp_path / str(len(copies))))
        )
        write_suite(suite)
    for copy in copies:
        left = contents(copy)
        assert all(old[name] in (left.get(name), left.get(f".replaced/{name}")) for name in old)
        if ".replaced" in left:
            refused += 1
            with pytest.raises(InputError, match="cut short"):
                load_suite(copy)
        else:
            assert len(load_suite(copy)) == 2
    assert refused


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def write_half():
        with replacing(tmp_path / "kept") as scratch:
            scratch.write_text("ha")
            raise KeyboardInterrupt

    (tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
