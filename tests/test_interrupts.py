"""Ctrl-C raises KeyboardInterrupt, wherever it strikes."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sends signals")

# In a process of its own, since a fault here is a crash.
STORM = """
import sys, time
from magk_baselines import CbfQp, Nmpc, Planner, Tracker
from magk_env import fly, parallel_env
from magk_safety import Gatekeeper, Links
from worlds import cylinder, straight

world = straight(obstacles=[cylinder(9, 5, 2)], leader={"start": [0] * 3, "segments": [[9, 0, 0]]})
swarm = Gatekeeper(parallel_env("swarm/0"))
works = [swarm.reset, lambda: fly(Gatekeeper(parallel_env(world), links=Links()), Tracker())]
works += [lambda make=make: fly(parallel_env(world), make()) for make in (CbfQp, Nmpc, Planner)]
for work in works:
    work()
    for _ in range(12):
        try:
            print("working", flush=True)
            until = time.monotonic() + 20
            while time.monotonic() < until:
                work()
            sys.exit(f"work {works.index(work)} swallowed Ctrl-C")
        except KeyboardInterrupt:
            pass
"""


def test_no_work_crashes_on_ctrl_c_or_swallows_it():
    options = {"cwd": Path(__file__).parent, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", STORM], **options) as child:
        random, sent = np.random.default_rng(0), 0
        for _ in child.stdout:
            time.sleep(random.uniform(0.001, 0.03))
            child.send_signal(signal.SIGINT)
            sent += 1
    assert (child.returncode, sent) == (0, 60)
