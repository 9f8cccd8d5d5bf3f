import os
from pathlib import Path

import linopy
import pytest
from hypothesis import HealthCheck, settings

import flexarray as fa
from flexarray.cli.commands import main
from tests.reference import DATA, working_days

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real():
    """Find a file of the real data, which is not part of the repository."""

    def find(name: str) -> Path:
        if not (DATA / name).exists():
            stop = pytest.fail if os.environ.get("FLEXARRAY_REQUIRE_DATA") else pytest.skip
            stop(f"the real data file {name} is absent; FLEXARRAY_TEST_DATA names its folder")
        return DATA / name

    return find


@pytest.fixture(scope="session")
def days_2019(real):
    return working_days(fa.read(real("markets/de_2019.csv"), timezone="Europe/Berlin"))


@pytest.fixture(scope="session")
def market():
    return fa.series.synthetic_market()


@pytest.fixture(scope="session")
def days(market):
    """Twelve synthetic days."""
    return working_days(market).isel(scenario=slice(12))


@pytest.fixture(params=["equivalent", "decomposed"])
def method(request):
    return request.param


@pytest.fixture(params=["legacy", "v1"])
def semantics(request):
    """Run a test under each of linopy's two kinds of arithmetic."""
    before = linopy.options["semantics"]
    linopy.options["semantics"] = request.param
    yield
    linopy.options["semantics"] = before


@pytest.fixture
def flexarray(monkeypatch, capsys, tmp_path):
    """Run the command in an empty folder; give its exit code and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["flexarray", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    return run
