import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import seeds

pytest_plugins = [f"tests.support.{name}" for name in ("spark_fixtures", "engines", "commands", "s3", "hdfs")]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run every seed, and the tests marked slow or cluster too")


def pytest_configure(config):
    seeds.run_all = config.getoption("--all")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--all"):
        return
    quick, slow = [], []
    for item in items:
        (slow if item.get_closest_marker("slow") or item.get_closest_marker("cluster") else quick).append(item)
    config.hook.pytest_deselected(items=slow)
    items[:] = quick


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("RSC_DATA_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set RSC_DATA_DIR to the folder of public data sets; see docs/contributing.md")
    return Path(folder).resolve()
