import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mne_stbeamformer._mne.exchangeable import exchange_blocks, warn_if_blocked

N = 120
RUNS = np.arange(N) // 30


def make_epochs(onsets):
    events = np.c_[10 * onsets, 0 * onsets, 0 * onsets + 1]
    table = pd.DataFrame({"run": np.array(list("dcba"))[RUNS], "day": RUNS // 2})
    info = mne.create_info(1, 100.0, "eeg")
    return mne.EpochsArray(
        np.zeros((N, 1, 2)), info, events, metadata=table, verbose="error"
    )


@pytest.fixture(scope="module")
def epochs():
    return make_epochs(np.arange(N))


@pytest.mark.parametrize(
    ("groups", "blocks", "wanted"),
    [
        (None, None, 0 * RUNS),
        ("run", None, RUNS),
        ("run", "day", RUNS // 2),
        (None, RUNS + 0.5, RUNS),
        ("run", False, 0 * RUNS),
    ],
)
def test_groups_restrict_shuffling_unless_blocks_say_otherwise(
    epochs, groups, blocks, wanted
):
    assert_array_equal(exchange_blocks(epochs, groups, blocks), wanted)


@pytest.mark.parametrize("blocks", [True, "nothing", [1, 2]])
def test_bad_blocks_are_named(epochs, blocks):
    with pytest.raises(ValueError, match="blocks"):
        exchange_blocks(epochs, "run", blocks)


@pytest.mark.parametrize(
    "values",
    [
        np.arange(N) // 60,
        np.arange(N) // 10 % 2,
        np.arange(N) ** 4.0,
        np.where(np.arange(N) % 2, np.nan, np.arange(N) // 40 % 2),
    ],
)
def test_long_blocks_and_slow_predictors_warn(epochs, values):
    with pytest.warns(RuntimeWarning, match="long blocks.*drift"):
        warn_if_blocked(epochs, values, 0 * RUNS)


def test_random_orders_do_not_warn(epochs):
    rng = np.random.default_rng(0)
    for n_first, n_used in [(60, N), (2, N), (3, 8), (5, 20)] * 25:
        values = np.full(N, np.nan)
        values[:n_used] = rng.permutation(n_used) < n_first
        warn_if_blocked(epochs, values, None)
    warn_if_blocked(epochs, np.arange(N) % 2, None)


def test_only_the_order_in_time_within_blocks_counts(epochs):
    rng = np.random.default_rng(0)
    by_run = 10 * RUNS + rng.normal(size=N)
    warn_if_blocked(epochs, by_run, RUNS)
    with pytest.warns(RuntimeWarning, match="long blocks"):
        warn_if_blocked(epochs, by_run, None)
    warn_if_blocked(make_epochs(rng.permutation(N)), np.arange(N) // 60, None)
