import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mne_stbeamformer.stats import retest_reliability
from mne_stbeamformer.study.quality.retest import _intraclass

# Shrout and Fleiss (1979), table 2: six targets and four judges.
RATINGS = [
    [9, 2, 5, 8],
    [6, 1, 3, 2],
    [8, 4, 6, 8],
    [7, 1, 2, 6],
    [10, 5, 6, 9],
    [6, 2, 4, 7],
]


def trials(means, effects):
    """Return trials whose (people, visits) means and effects are exactly these."""
    subject, session, trial = (a.ravel() for a in np.indices((*np.shape(means), 4)))
    side = 2 * (trial % 2) - 1
    y = np.array(means)[subject, session] + side / 2 * effects[subject, session]
    return pd.DataFrame(
        dict(subject=subject, session=session, side=side, y=y + trial // 2)
    )


def test_the_published_example():
    effects = np.tile(np.arange(6.0)[:, None], 4) + np.arange(4)
    found = retest_reliability(trials(RATINGS, effects), "y").set_index(
        ["score", "kind"]
    )
    expected = [[0.29, 0.019, 0.76], [0.71, 0.34, 0.95]]
    assert_allclose(
        found.loc["mean", ["icc", "ci_low", "ci_high"]], expected, atol=0.005
    )
    # A change that everyone shares lowers only the agreement.
    assert_allclose(found.loc["effect", "icc"], [3.5 / (3.5 + 5 / 3), 1], atol=1e-6)


def test_the_interval_holds_the_truth():
    random = np.random.default_rng(0)
    scores = random.normal(size=(400, 15, 1)) + random.normal(size=(400, 15, 2))
    limits = np.array([[*_intraclass(own).values()] for own in scores])
    covered = (limits[..., 1] < 0.5) & (limits[..., 2] > 0.5)
    assert_allclose(covered.mean(axis=0), 0.95, atol=0.025)


def test_missing_visits_are_named():
    table = trials(RATINGS, np.array(RATINGS))
    with pytest.warns(RuntimeWarning, match="Leaving out '2'"):
        found = retest_reliability(table.query("subject != 2 or session != 1"), "y")
    assert found.equals(retest_reliability(table.query("subject != 2"), "y"))
    with pytest.raises(ValueError, match="two sessions or more"):
        retest_reliability(table.query("session == 0"), "y")
    with pytest.raises(ValueError, match="needs three people"):
        retest_reliability(table.query("subject < 2"), "y")
