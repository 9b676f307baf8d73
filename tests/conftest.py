import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of public data and outside results, which the project does not ship."""
    from tests.reference import REFERENCE

    if not (REFERENCE / "data").is_dir():
        pytest.skip(f"no reference data in {REFERENCE}; set PESCROW_REFERENCE_DATA")
    return REFERENCE


@pytest.fixture(autouse=True)
def own_home(tmp_path_factory, monkeypatch):
    """No test reads or writes the settings and receipts of whoever runs it."""
    for name in [name for name in os.environ if name.startswith("PESCROW_") and "REFERENCE" not in name]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PESCROW_HOME", str(Path(tmp_path_factory.getbasetemp()) / "home"))


@pytest.fixture
def lab(tmp_path):
    from tests.lab import Lab

    lab = Lab(tmp_path)
    yield lab
    lab.close()
