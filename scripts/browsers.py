"""A headless Chromium that can reach no host."""

import os
import shutil

_FLAGS = (
    "headless disable-quic no-first-run disable-sync disable-background-networking "
    "disable-component-update use-angle=swiftshader enable-unsafe-swiftshader"
)


def chromium():
    """None unless chromium and chromedriver are on the PATH."""
    from selenium import webdriver

    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        return None
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in [*_FLAGS.split(), "host-resolver-rules=MAP * ~NOTFOUND", *as_root]:
        options.add_argument(f"--{flag}")
    os.environ["SE_OFFLINE"] = "true"
    return webdriver.Chrome(options, webdriver.ChromeService(driver))
