from pathlib import Path

import pytest
from hypothesis import settings

from daemon.storage.store.store import Store
from tests.support.servers import influxdb, jack, mosquitto, victoria  # noqa: F401

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=150)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="for machines on which every test can run")


def pytest_make_parametrize_id(val, argname):
    """The content of a file makes an unreadable name, and may differ between the processes that share the tests."""
    return argname if isinstance(val, bytes | str) and len(val) > 60 else None


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--fail-on-skip") and reporter.stats.get("skipped"):
        reporter.write_line("\nTests were skipped, which --fail-on-skip forbids.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def reference_data():
    """Third-party recordings and tables, which their licences keep out of this repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data is not in ../shared/data")
    return folder


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "farfield.sqlite3", "small", durable=False) as opened:
        opened.save_settings({"station": "small"})
        yield opened
