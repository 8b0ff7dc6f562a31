import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.spark_fixtures"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("RSC_DATA_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set RSC_DATA_DIR to the folder of public data sets; see docs/contributing.md")
    return Path(folder).resolve()
