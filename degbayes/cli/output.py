"""What reaches the user: the result on standard output; progress, notes, warnings and errors on standard error."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.text import Text

from degbayes.errors import DegbayesError
from degbayes.report.objects import Object, dumps
from degbayes.report.terminal import Lines, printable

type Output = tuple[Object, Callable[[Object], Lines]]

BAD_INPUT, UNTRUSTED = 2, 3


def _tell(label: str, style: str, message: str) -> None:
    Console(stderr=True, soft_wrap=True).print(Text.assemble((label, style), printable(message)))


class _Progress(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__()
        self._show = show

    def emit(self, record: logging.LogRecord) -> None:
        self._show(f"{record.getMessage()}…")


@contextmanager
def reporting() -> Iterator[None]:
    """Show progress while a command works, and turn bad input into a message and a status."""
    console, log = Console(stderr=True), logging.getLogger("degbayes")
    try:
        with console.status("Working…") as spinner:
            handler = _Progress(
                lambda m: spinner.update(Text(printable(m))) if console.is_terminal else _tell("", "", m)
            )
            log.addHandler(handler)
            log.setLevel(logging.INFO)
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
    written = [f"Wrote {printable(', '.join(result['files']))}"] if result.get("files") else []
    opening = [printable(result["read_as"]), ""] if result.get("read_as") else []
    typer.echo(dumps(result) if as_json else "\n".join([*opening, *lines(result), *written]).rstrip())
    for note in result["notes"]:
        _tell("Note: ", "cyan", note)
    for warning in result["warnings"]:
        _tell("Warning: ", "bold yellow", warning)
    for row in (refused := [row for row in result.get("studies", ()) if "error" in row]):
        _tell("Error: ", "bold red", f"{row['study']} has no plan. {row['error']}")
    if refused or not trusted:
        raise typer.Exit(BAD_INPUT if refused else UNTRUSTED)
