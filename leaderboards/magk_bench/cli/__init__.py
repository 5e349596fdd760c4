"""The `magk` command. Each of its commands has a module, which is imported only if it is named."""

import os
import sys
from typing import Any, NoReturn

from cyclopts import App, CycloptsError, Group, Parameter

from magk_bench.terminal import make_warnings_printable, remark

COMMANDS = {
    "run": "Fly one world; write the flight, a figure and a replay page.",
    "show": "Draw saved flights.",
    "bench": "Score a policy over a suite, or compare filters under a panel of policies.",
    "compare": "Give the paired differences of two results, with intervals.",
    "city": "Turn a map of buildings into a scenario, or into a suite of missions.",
    "geojson": "Write a flight in a real city as GeoJSON, for a GIS.",
    "leaderboard": "Rank the result files, in README.md, index.html, leaderboard.csv and .tex.",
    "verify": "Fly a flight, or a result's flights, again and compare.",
    "train": "Train PPO or MAPPO; write weights, a checkpoint, a curve and TensorBoard logs.",
    "export": "Fit a flight to a room; write Crazyswarm CSVs and a crazyflies.yaml.",
    "fly": "Fly a saved flight on Crazyflies. This has not been tried on hardware.",
    "live": "Fly a policy on Crazyflies as it decides. This has not been tried on hardware.",
}
_MISUSED = 2  # the exit status for a command line that cannot be read; other faults give 1


def _version() -> str:
    from importlib.metadata import version

    return f"magk-env {version('magk-env')}"


def _shown(default: object) -> str | None:
    return None if default is None or default is False or default == () else str(default)


app = App(
    name="magk",
    help="Formation flight among obstacles, behind the gatekeeper safety filter.",
    version=_version,
    help_format="plaintext",  # quicker to load; a command's own is Markdown, which reflows
    default_parameter=Parameter(
        negative_bool=(), negative_iterable=(), allow_repeating=True, show_default=_shown
    ),
    group_parameters=Group("Options"),
)
for place, (name, summary) in enumerate(COMMANDS.items()):
    app.command(f"magk_bench.cli.{name}:{name}", help=summary, help_format="md", sort_key=place)


def main() -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # for terminals with no µ or ×
    make_warnings_printable()
    if not sys.argv[1:]:
        app.help_print([])
        sys.exit(_MISUSED)
    try:
        app(sys.argv[1:], print_error=False, exit_on_error=False)
    except CycloptsError as error:
        _refuse(error)
    except BrokenPipeError:  # as after `| head`; Python would flush once more, and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        from magk_env.errors import MagkError

        if not isinstance(error, MagkError):
            raise
        sys.exit(f"magk: {error}")


def _refuse(error: CycloptsError) -> NoReturn:
    """In one line, which names the flag and not the model behind it."""
    from pydantic import ValidationError

    words, status = str(error), _MISUSED
    if isinstance(error.__cause__, ValidationError) and error.argument:
        fault: Any = error.__cause__.errors()[0]
        named = [each.name for each in error.argument.children if each.keys == fault["loc"][:1]]
        words = ": ".join([*named, fault["msg"].removeprefix("Value error, ")])
        status = _MISUSED if fault["type"].endswith(("_parsing", "literal_error")) else 1
    remark(f"magk: {' '.join(words.split())}")
    sys.exit(status)
