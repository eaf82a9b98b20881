import shlex

import pytest
from typer.testing import CliRunner

from degbayes.cli import app


@pytest.fixture(scope="session")
def page_of(tmp_path_factory):
    def planned(command):
        folder = tmp_path_factory.mktemp("plan")
        result = CliRunner().invoke(app, ["plan", *shlex.split(command), "-o", str(folder)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return folder / "report.html"

    return planned
