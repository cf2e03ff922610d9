import json
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from lotwise.cli import app

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def refuse_constant(name):
    raise AssertionError(f"{name} is not strict JSON")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder, and asserts its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        outcome = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert outcome.exit_code == code, outcome.output
        if "--json" in arguments and code != 2:
            outcome.json = json.loads(outcome.stdout, parse_constant=refuse_constant)
        return outcome

    return run


@pytest.fixture
def write(tmp_path):
    def write(name, contents):
        path = Path(tmp_path, name)
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return path

    return write
