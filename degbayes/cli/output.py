"""What reaches the user: the result on standard output; progress, notes, warnings and errors on standard error."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from degbayes import report
from degbayes.errors import BAD_INPUT, UNTRUSTED, DegbayesError

type Output = tuple[report.objects.Object, Callable[[report.objects.Object], report.terminal.Lines]]


def _tell(label: str, style: str, message: str) -> None:
    Console(stderr=True, soft_wrap=True).print(Text.assemble((label, style), report.terminal.printable(message)))


class _Steps(logging.Handler):
    """Away from a terminal, a line for each kind of step, when it first starts."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.told:
            self.told.add(message)
            _tell("", "", f"{message}…")


class _Progress(logging.Handler):
    """On a terminal, a bar beside the step in hand.

    For work that goes in stages, the bar is that of the whole. Otherwise it is the step's own, and pulses until the
    step tells how much of it is done.
    """

    def __init__(self, console: Console) -> None:
        super().__init__(logging.DEBUG)
        step = TextColumn("{task.description}", markup=False)
        columns = (SpinnerColumn(), BarColumn(20), TaskProgressColumn(), TimeElapsedColumn(), step)
        self.bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self.bar.add_task("Working…", total=None)
        self.stage: tuple[float, float] | None = None
        """What is left of the one in hand, in per cent of the whole."""

    def emit(self, record: logging.LogRecord) -> None:
        task = self.bar.tasks[0]
        if stage := getattr(record, "stage", None):
            self.stage, task.completed, task.total = stage, stage[0], 100
        elif not hasattr(record, "progress"):
            task.description = report.terminal.printable(f"{record.getMessage()}…")
        elif record.threadName == "MainThread":  # Other threads count parts of its work, or work on the side.
            self._count(*record.progress)

    def _count(self, done: int, total: int) -> None:
        task = self.bar.tasks[0]
        if self.stage is None:
            task.completed, task.total = (done, total) if done < total else (0, None)
            return
        # A stage does not know how many counts it will hold, so each covers a third of what is left.
        start, end = self.stage
        task.completed = max(task.completed, start + (end - start) * done / total / 3)
        if done == total:
            self.stage = task.completed, end


@contextmanager
def reporting() -> Iterator[None]:
    """Show progress while a command works, and turn bad input into a message and a status."""
    progress, log = _Progress(Console(stderr=True)), logging.getLogger("degbayes")
    handler = _Steps() if progress.bar.disable else progress
    try:
        with progress.bar:
            log.addHandler(handler)
            log.setLevel(handler.level)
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
