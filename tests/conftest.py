import io

import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import record_updates
from hypothesis import HealthCheck, settings

from gpu_nmmv.cli import commands
from gpu_nmmv.log import log

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def log_level():
    """The scripts silence the log, which must not outlast the test that calls one."""
    level = log.level
    yield
    log.setLevel(level)


@pytest.fixture
def nmmv(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(commands.nmmv, line, catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    run.table = lambda line: pd.read_csv(io.StringIO(run(line + " --format csv").stdout), engine="pyarrow")
    return run


@pytest.fixture
def updates(monkeypatch):
    """Return a list that receives the number of updates of every stride."""
    return record_updates(monkeypatch)
