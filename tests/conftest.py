import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from pvedge.cli.main import cli
from tests.servers import Influx, Mosquitto, VictoriaMetrics

settings.register_profile(
    "quick", derandomize=True, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=5000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def reference_data():
    """A folder of third-party captures, exports and cases, which the repository does not carry."""
    if not os.environ.get("PVEDGE_REFERENCE_DATA"):
        pytest.skip("PVEDGE_REFERENCE_DATA is not set")
    return Path(os.environ["PVEDGE_REFERENCE_DATA"])


@pytest.fixture
def pvedge():
    """Run a command in this process. A traceback fails the test."""

    def run(*arguments, stdin=None):
        return CliRunner().invoke(cli, [str(item) for item in arguments], stdin, catch_exceptions=False)

    return run


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def influx(tmp_path):
    with Influx(tmp_path / "influx") as server:
        yield server


@pytest.fixture
def victoria(tmp_path):
    with VictoriaMetrics(tmp_path / "victoria") as server:
        yield server
