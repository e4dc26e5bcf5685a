"""Fixtures and settings for every test."""

import logging
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# ROS 2's pytest plugins import `launch`, whose class of logger hides records from caplog.
logging.setLoggerClass(logging.Logger)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real maps, skies and scenarios beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the real data in ../shared is absent")
    return SHARED
