import gc
import os
import secrets

import pytest
from hypothesis import HealthCheck, settings

from tests.reference import NO_REFERENCE, REFERENCE, has_reference

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # or the collector would search the imports and the collected tests again and again

# No test, and no process that one starts, may use a proxy of the machine that it runs on.
for variable in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[variable]


@pytest.fixture(scope="session")
def reference():
    """The folder of public data and outside results, which the project does not ship."""
    if not has_reference():
        pytest.skip(f"{NO_REFERENCE} in {REFERENCE}; set PESCROW_REFERENCE_DATA")
    return REFERENCE


@pytest.fixture(autouse=True)
def own_home(tmp_path_factory, monkeypatch):
    """No test reads or writes the profiles and receipts of whoever runs it, or of another test."""
    for name in [name for name in os.environ if name.startswith("PESCROW_") and "REFERENCE" not in name]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PESCROW_HOME", str(tmp_path_factory.getbasetemp() / "homes" / secrets.token_hex(8)))


@pytest.fixture(scope="session")
def postgres():
    from tests import cluster

    pytest.importorskip("psycopg")
    if not cluster.binaries():
        pytest.skip("no PostgreSQL server is installed (Debian: postgresql)")
    # Autovacuum would visit the database of every test that has run so far, once a minute.
    with cluster.cluster(fsync=False, autovacuum=False) as running:
        yield running


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """The URL of an empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'store.db'}"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def shared_database(postgres):
    """One that replicas can share."""
    return postgres.new_database()


@pytest.fixture
def lab(request, tmp_path):
    """On SQLite, unless the test also names `database` or `shared_database`."""
    from tests.lab import Lab

    named = [name for name in ("database", "shared_database") if name in request.fixturenames]
    lab = Lab(tmp_path, request.getfixturevalue(named[0]) if named else None)
    yield lab
    lab.close()


def pytest_sessionfinish(session):
    """Where everything was installed, a skipped test is a fault, unless it lacks only the reference data."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if not (os.environ.get("TESTS_SKIP_NOTHING") and reporter):
        return
    reasons = [str(report.longrepr) for report in reporter.stats.get("skipped", [])]
    if any(has_reference() or NO_REFERENCE not in reason for reason in reasons):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
