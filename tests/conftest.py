import os
from pathlib import Path

import matplotlib
import mne
import pytest
from hypothesis import settings

from mne_stbeamformer import datasets

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
settings.load_profile("seeded")
os.environ.setdefault(
    datasets.DATA_VARIABLE, str(Path(__file__).resolve().parents[2] / "shared" / "data")
)
mne.set_log_level("warning")


@pytest.fixture(scope="session")
def unavailable():
    """Skip a test that lacks something from outside, but fail it in CI."""
    return pytest.fail if os.environ.get("CI") else pytest.skip


@pytest.fixture(scope="session")
def recording(unavailable):
    """Return a function that gives the folder of a real recording."""

    def find(name):
        try:
            return datasets.find_recording(name)
        except FileNotFoundError as error:
            unavailable(str(error))

    return find


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
