"""The `degbayes` command. It loads the rest of the package only when a command runs, so that help comes at once."""

from degbayes.cli.app import app, main

__all__ = ["app", "main"]
