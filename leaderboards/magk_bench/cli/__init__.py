"""The `magk` command, with a module for each of its commands.

Each imports what it needs only when it runs, so that help is instant.
"""

import sys
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperGroup

from magk_bench.cli import (
    bench,
    city,
    export,
    fly,
    geojson,
    leaderboard,
    live,
    run,
    show,
    train,
    verify,
)
from magk_bench.terminal import make_warnings_printable


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Some releases of Click quote a stray argument as it is, control codes and all."""
        try:
            return super().invoke(ctx)
        except Exception as error:
            if isinstance(message := vars(error).get("message"), str):
                from magk_env.errors import printable

                vars(error)["message"] = printable(message)
            raise


app = typer.Typer(
    cls=_Commands,
    help="Formation flight among obstacles, behind the gatekeeper safety filter.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("magk-env", version("magk-env"))
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


for command in (
    run.run,
    show.show,
    bench.bench,
    city.city,
    geojson.geojson,
    leaderboard.leaderboard,
    verify.verify,
    train.train,
    export.export,
    fly.fly,
    live.live,
):
    app.command()(command)


def main() -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # for terminals with no µ or ×
    make_warnings_printable()
    try:
        app(prog_name="magk")
    except Exception as error:
        from magk_env.errors import MagkError

        if not isinstance(error, MagkError):
            raise
        sys.exit(f"magk: {error}")
