"""A group's decoding keeps the promises that one person's does."""

import pickle
from html import escape

import pytest
from numpy.testing import assert_allclose

from mne_stbeamformer.stats import decode_direction
from tests.contract.scenes import MARKUP, N_CHANNELS, Scene
from tests.contract.test_promises import state


def decoded(scene, train_on):
    people = {"first": scene.epochs, MARKUP: scene.training}
    before = [state(epochs) for epochs in people.values()]
    result = decode_direction(people, "angle", cv=2, train_on=train_on)
    assert [state(epochs) for epochs in people.values()] == before
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("train_on", ["self", "others"])
def test_the_form_of_the_data_makes_no_difference(train_on):
    form = {"order": tuple(range(N_CHANNELS))[::-1], "unit": 1e6, "lazy": True}
    other = Scene(**form, bad_channel=True, other_channels=True)
    results = [decoded(scene, train_on) for scene in (Scene(), other)]
    assert_allclose(*(result.predicted for result in results), atol=1e-6)
    maps = (r.signed_r2((0, 3)).set_index("channel").sort_index() for r in results)
    assert_allclose(*maps, atol=1e-8)


def test_a_person_with_nan_is_left_out_and_their_name_stays_text():
    people = {"first": Scene().training, MARKUP: Scene(nan_in="P3").epochs}
    with pytest.warns(RuntimeWarning, match="left out.*'P3' holds NaN"):
        result = decode_direction(people, "angle", cv=2)
    html = result._repr_html_()
    assert escape(MARKUP) in html and MARKUP not in html
