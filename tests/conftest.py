"""Settings for all tests: seeded properties, and skips that CI does not accept."""

import contextlib
import importlib
import os
import pkgutil

import pytest
from hypothesis import HealthCheck, settings

import mscodec

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Hypothesis also draws the constants of the modules that are loaded. With all of them loaded, its
    examples do not depend on which tests a worker happened to run before."""
    for module in pkgutil.walk_packages(mscodec.__path__, "mscodec."):
        if module.name != "mscodec.__main__":
            with contextlib.suppress(ImportError):  # an extra is missing
                importlib.import_module(module.name)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("MSCODEC_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"no test may skip here: {report.longrepr}"
    return report


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
