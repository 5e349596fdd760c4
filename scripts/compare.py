"""The paired difference in formation error of two results: python scripts/compare.py A B"""

import sys

import numpy as np

from magk_bench.results.schema import Result
from magk_bench.results.statistics import estimate, plain_mean

if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    first, second = map(Result.load, sys.argv[1:])
    if first.suite != second.suite:
        sys.exit("the two results are of different suites")
    if max(first.seeds or 1, second.seeds or 1) > 1:
        sys.exit("only results of a single training seed can be paired")
    pairs = [(a.scores, b.scores) for a, b in zip(first.episodes, second.episodes, strict=False)]
    differences = [a.formation_error - b.formation_error for a, b in pairs if a and b]
    low, high = estimate(np.array([differences]), plain_mean).interval
    print(
        f"{first.settings.title()} minus {second.settings.title()}, "
        f"over {len(differences)} worlds: {np.mean(differences):+.3f} m "
        f"(95%: {low:+.3f} to {high:+.3f}); "
        f"lower in {sum(each < 0 for each in differences)}"
    )
