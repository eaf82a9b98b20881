import json
import shlex
import shutil

import pytest
from support import ROOT
from typer.testing import CliRunner

from degbayes.cli import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(command, status=0):
        result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in command and status != 2 else result.output

    return invoke


@pytest.fixture
def ready(tmp_path):
    for name in ("models", "data"):
        shutil.copytree(ROOT / name, tmp_path / name)
