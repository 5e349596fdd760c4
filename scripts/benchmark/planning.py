"""Planning a leader's path."""

import time
from statistics import median

import magk_env

from .measuring import report


def planning() -> None:
    seconds = []
    for seed in range(21):
        began = time.perf_counter()
        magk_env.generate_scenario(seed)
        seconds.append(time.perf_counter() - began)
    middle, longest = median(seconds[1:]), max(seconds[1:])  # the first loads the kernels
    report("Planning a leader", f"median {middle:.2f} s, longest {longest:.2f} s")
