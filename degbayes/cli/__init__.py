"""The `degbayes` command. Each module is one command: parse, call, print.

They import the rest of the package only when they run, so that help comes at once.
"""

import gc
import sys

import typer

from degbayes.cli import (
    check,
    compare,
    decide,
    evaluate,
    example,
    fit,
    follow,
    forecast,
    init,
    life,
    optimize,
    plan,
    read,
    sensitivity,
    simulate,
    sweep,
)
from degbayes.cli.options import with_common_options

app = typer.Typer(
    help="From wear readings to a maintenance plan. Try: degbayes plan models/gyro.toml",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for module in (
    plan,
    init,
    read,
    fit,
    compare,
    check,
    life,
    evaluate,
    optimize,
    decide,
    forecast,
    sweep,
    sensitivity,
    follow,
    simulate,
):
    app.command(module.__name__.rpartition(".")[2])(with_common_options(module.run, getattr(module, "run_many", None)))
app.command("example")(example.run)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # A unit's name must not crash a terminal that lacks its letters.
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    gc.set_threshold(1_000_000)  # Importing PyMC makes so many objects that collecting them would add half a second.
    try:
        app(prog_name="degbayes")
    except SystemExit as ending:
        if not ending.code:  # After a fault there may be handles to close.
            gc.freeze()  # Collecting the compilers' objects on the way out would take over a second.
        raise
