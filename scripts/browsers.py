"""Browsers that show no window, and can reach no host."""

from __future__ import annotations

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the tests import this where selenium is not installed
    from selenium.webdriver.remote.webdriver import WebDriver

_FLAGS = (
    "headless disable-quic no-first-run disable-sync disable-background-networking "
    "disable-component-update use-angle=swiftshader enable-unsafe-swiftshader"
)


def chromium() -> WebDriver | None:
    """None unless chromium and chromedriver are on the PATH."""
    from selenium import webdriver

    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        return None
    options = webdriver.ChromeOptions()
    options.binary_location, options.enable_bidi = binary, True
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in [*_FLAGS.split(), "host-resolver-rules=MAP * ~NOTFOUND", *as_root]:
        options.add_argument(f"--{flag}")
    os.environ["SE_OFFLINE"] = "true"
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def firefox() -> AbstractContextManager[WebDriver] | None:
    """None unless Firefox, geckodriver and Xvfb are on the PATH. Headless, it has no WebGL."""
    binary = shutil.which("firefox-esr") or shutil.which("firefox")
    driver, xvfb = shutil.which("geckodriver"), shutil.which("Xvfb")
    return _firefox(binary, driver, xvfb) if binary and driver and xvfb else None


@contextmanager
def _firefox(binary: str, driver: str, xvfb: str) -> Iterator[WebDriver]:
    from selenium import webdriver

    options = webdriver.FirefoxOptions()
    options.binary_location, options.enable_bidi = binary, True
    options.set_preference("webgl.force-enabled", True)
    options.set_preference("network.dns.disabled", True)
    os.environ["SE_OFFLINE"] = "true"
    command = [xvfb, "-displayfd", "1", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as screen:
        assert screen.stdout
        try:
            display = {"DISPLAY": f":{screen.stdout.readline().strip()}"}
            service = webdriver.FirefoxService(driver, env=os.environ | display)
            with webdriver.Firefox(options, service) as browser:
                yield browser
        finally:
            screen.terminate()


def resize(browser: WebDriver, width: int, height: int) -> None:
    """The page, which can be smaller than any window."""
    size = {"width": width, "height": height}
    browser.browsing_context.set_viewport(context=browser.current_window_handle, viewport=size)
