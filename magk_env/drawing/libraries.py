"""The code that a replay embeds, and the licences under which it may be passed on."""

import hashlib
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from magk_env.errors import MagkError

# SageMath's build of three.js: the library alone, with its licence. Pinned in pyproject.toml.
# Packages with a later three.js bundle other libraries, whose licence texts they leave out.
_PACKAGE, _RELEASE = "jupyter-threejs-sage", "130"
_SCRIPT = "jupyter_threejs_sage/static/r130/three.min.js"
_SHA256 = "52ced813d01a0973760ad3e6f3568c6310534d6bef1225aedc2b569221c1f5c9"


def three_js() -> str:
    """Only the very file that the page's scripts were tested on."""
    with suppress(PackageNotFoundError, OSError):
        script = Path(str(distribution(_PACKAGE).locate_file(_SCRIPT))).read_bytes()
        if hashlib.sha256(script).hexdigest() == _SHA256 and _licence(_PACKAGE):
            return script.decode()
    raise MagkError(
        f"the replay needs release {_RELEASE} of three.js, which is missing or altered: "
        f"run pip install --force-reinstall {_PACKAGE}=={_RELEASE}"
    )


def licences() -> str:
    holders = {"three.js": _PACKAGE, "The page's other scripts": "magk-env"}
    return "".join(f"\n{part}\n\n{_licence(package)}" for part, package in holders.items())


def _licence(package: str) -> str:
    found = distribution(package)  # where the text is kept depends on what built the wheel
    return found.read_text("licenses/LICENSE") or found.read_text("LICENSE") or ""
