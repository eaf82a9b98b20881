"""The list of commands, and the entry point."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from degbayes import __version__
from degbayes.cli.commands import example
from degbayes.cli.options import with_common_options

_COMMANDS = (
    "plan init read fit compare check life evaluate optimize replay decide schedule forecast sweep sensitivity follow "
    "simulate"
)
_DATED = ("plan", "fit", "decide", "schedule", "forecast")
"""Those that take --as-of."""

app = typer.Typer(
    help="From wear readings to a maintenance plan. Try: degbayes example pumps, then degbayes plan models/pumps.toml",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for name in _COMMANDS.split():
    module = import_module(f"degbayes.cli.commands.{name}")
    app.command(name)(with_common_options(module.run, getattr(module, "run_many", None), name in _DATED))
app.command("example")(example.run)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"degbayes {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # A unit's name must not crash a terminal that lacks its letters.
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin, and take the cores from our own.
    gc.set_threshold(1_000_000)  # Importing PyMC makes so many objects that collecting them would add half a second.
    try:
        app(prog_name="degbayes")
    except SystemExit as ending:
        if not ending.code:  # After a fault there may be handles to close.
            gc.freeze()  # Collecting the compilers' objects on the way out would take over a second.
        raise
