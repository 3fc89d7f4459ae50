import os
from pathlib import Path

# Before the package is imported, and for every process that the tests start.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "Agg"
os.environ["SD_PLUGIN_CACHE"] = str(Path(__file__).parents[1] / ".pytest_cache" / "sd-plugin")

import pytest
from astropy.utils import iers
from helpers import SCAN, SMALL, restore, restore_quickly
from hypothesis import settings

from sd_plugin.support.memory import tune_memory

tune_memory()  # as the command does, which saves a tenth of the time
iers.conf.auto_download = False  # sunpy would otherwise ask the network for the Earth's rotation

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def burst():
    return SMALL.run()


@pytest.fixture(scope="session")
def clean(burst):
    return restore(burst)


@pytest.fixture(scope="session")
def quick(burst):
    return restore_quickly(burst)


@pytest.fixture
def folder(burst, tmp_path, monkeypatch):
    """The working directory, with the small burst's files in it."""
    burst.write(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def empty(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def undrawn(monkeypatch):
    """Reports without their plots, which take longer than a small burst's restoration."""
    for name in ("night_figure", "burst_figure", "encoded"):
        monkeypatch.setattr(f"sd_plugin.report.figures.{name}", lambda *_: b"")


@pytest.fixture(scope="session")
def scan():
    return SCAN.run()


@pytest.fixture(scope="session")
def restored_scan(scan):
    return restore(scan)
