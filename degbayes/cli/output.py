"""What reaches the user: the result on standard output; progress, notes, warnings and errors on standard error."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from degbayes import report
from degbayes.errors import BAD_INPUT, UNTRUSTED, DegbayesError

type Output = tuple[report.objects.Object, Callable[[report.objects.Object], report.terminal.Lines]]


def _tell(label: str, style: str, message: str) -> None:
    Console(stderr=True, soft_wrap=True).print(Text.assemble((label, style), report.terminal.printable(message)))


class _Progress(logging.Handler):
    """On a terminal, a bar for the step in hand. It pulses until the step tells how much of its work is done."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(20), TimeElapsedColumn())
        self.bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self.bar.add_task("Working…", total=None)

    def emit(self, record: logging.LogRecord) -> None:
        message, task = report.terminal.printable(f"{record.getMessage()}…"), self.bar.tasks[0]
        if progress := getattr(record, "progress", None):
            task.completed, task.total = progress if progress[0] < progress[1] else (0, None)
        elif self.bar.disable:
            _tell("", "", message)
        else:
            task.description = message


@contextmanager
def reporting() -> Iterator[None]:
    """Show progress while a command works, and turn bad input into a message and a status."""
    handler, log = _Progress(Console(stderr=True)), logging.getLogger("degbayes")
    try:
        with handler.bar:
            log.addHandler(handler)
            log.setLevel(logging.INFO if handler.bar.disable else logging.DEBUG)
            log.propagate = False
            try:
                yield
            finally:
                log.removeHandler(handler)
    except DegbayesError as error:
        _tell("Error: ", "bold red", str(error))
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt as interrupt:
        for note in getattr(interrupt, "__notes__", ()):
            _tell("Interrupted. ", "bold yellow", note)
        raise


def show(output: Output, as_json: bool, trusted: bool) -> None:
    result, lines = output
    written = [f"Wrote {report.terminal.printable(', '.join(result['files']))}"] if result.get("files") else []
    opening = [report.terminal.printable(result["read_as"]), ""] if result.get("read_as") else []
    # Nothing comes before a plan's word that its model is rejected.
    parts = (lines(result), ["", *opening]) if result.get("rejected") else (opening, lines(result))
    typer.echo(report.objects.dumps(result) if as_json else "\n".join(chain(*parts, written)).rstrip())
    for note in report.terminal.further_notes(result):
        _tell("Note: ", "cyan", note)
    for warning in result["warnings"]:
        _tell("Warning: ", "bold yellow", warning)
    for row in (refused := [row for row in result.get("studies", ()) if "error" in row]):
        _tell("Error: ", "bold red", f"{row['study']} has no plan. {row['error']}")
    if refused or not trusted:
        raise typer.Exit(BAD_INPUT if refused else UNTRUSTED)
