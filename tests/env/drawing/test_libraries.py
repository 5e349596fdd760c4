"""A replay is passed on, so it must carry the licence of all the code that it embeds."""

import base64
import gzip
import hashlib
import html
import json
import re
import shutil
import tomllib
from importlib.metadata import PackageNotFoundError, distribution
from importlib.resources import files
from string import Template

import pytest

from magk_env import MagkError, show
from paths import FORMATS, ROOT

FLIGHT, OWN = FORMATS / "flights-1/0000.json", files("magk_env.drawing") / "page"
REQUIREMENTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
THREE = "jupyter-threejs-sage"
PACKED = re.compile(r"[A-Za-z0-9+/]{200,}=*")


def licence_of(content):
    """That of the dependency which installed a file with these very bytes."""
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
    for requirement in REQUIREMENTS:
        package = distribution(re.match(r"[\w.-]+", requirement)[0])
        if digest in package.read_text("RECORD"):
            (licence,) = (each for each in package.files if "LICENSE" in each.name)
            return licence.read_text("utf-8")
    pytest.fail(f"no dependency holds {content[:60]}")


def holders(text):
    return {name.lower() for name in re.findall(r"(?i)copyright[ (c)©\d-]+([^\n*]+)", text)}


def test_all_that_the_page_embeds_comes_with_its_whole_licence(tmp_path):
    show(FLIGHT).save(tmp_path / "replay.html")
    page = (tmp_path / "replay.html").read_text(encoding="utf-8")
    carried = re.search(r'<template id="licences">(.*?)</template>', page, re.DOTALL)[1]
    licences = html.unescape(carried)
    assert (ROOT / "LICENSE").read_text(encoding="utf-8") in licences

    *libraries, flights = (gzip.decompress(base64.b64decode(each)) for each in PACKED.findall(page))
    assert json.loads(flights).keys() == {"panes", "colours", "pieces"}
    assert libraries
    for library in libraries:
        code, licence = library.decode(), licence_of(library)
        assert licence in licences
        assert "Permission is hereby granted" in licence
        # A bundle would hold more than its own licence covers.
        assert holders(code) <= holders(licence)
        assert not re.search(r"@font-face|data:\w+/|webpack|LICENSE\.txt", code)
        assert not PACKED.search(code)

    rest = PACKED.sub("", page.replace(carried, ""))
    for script in OWN.iterdir():
        rest = rest.replace(script.read_text(encoding="utf-8"), "")
    # What is left is the template, with a few words in each of its blanks.
    template = Template((OWN / "page.html").read_text(encoding="utf-8"))
    blank = template.substitute(dict.fromkeys(template.get_identifiers(), "BLANK"))
    assert re.fullmatch(re.escape(blank).replace("BLANK", "[^<>]{0,99}"), rest)
    assert not re.search(r"@font-face|url\(|data:\w+/|https?:", page.replace(carried, ""))


@pytest.mark.parametrize("fault", ["altered", "no script", "no licence", "not installed"])
def test_any_other_three_js_is_refused_with_the_pin_to_install(tmp_path, monkeypatch, fault):
    def absent(name):
        raise PackageNotFoundError(name)

    for file in distribution(THREE).files:
        if file.parts[0] != "..":
            (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file.locate(), tmp_path / file)
    monkeypatch.syspath_prepend(tmp_path)
    picture, (script,) = show(FLIGHT), tmp_path.rglob("r130/three.min.js")
    picture.save(tmp_path / "whole.html")
    if fault == "altered":
        script.write_bytes(script.read_bytes()[:-1])
    elif fault == "not installed":
        monkeypatch.setattr("magk_env.drawing.libraries.distribution", absent)
    else:
        (script if fault == "no script" else next(tmp_path.rglob("LICENSE"))).unlink()
    with pytest.raises(MagkError, match="run pip install --force-reinstall") as refusal:
        picture.save(tmp_path / "replay.html")
    assert str(refusal.value).split()[-1] in REQUIREMENTS
    assert not (tmp_path / "replay.html").exists()
