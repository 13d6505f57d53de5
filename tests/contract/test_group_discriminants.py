"""A group's discriminants keep the promises of one person's."""

import pytest

import mne_stbeamformer as stb
from tests.contract import test_promises as promises
from tests.contract.cases import CONTRASTED, Case, _group, assert_same
from tests.contract.scenes import CONTRAST, MARKUP

pytestmark = pytest.mark.filterwarnings("ignore:No window can pass")

CASES = [
    Case(
        "make_discriminator of a group",
        lambda s: stb.make_discriminator(_group(s), **CONTRASTED, cv=2),
        lambda found: found.projection,
        degree=1,
    ),
    Case(
        "compute_sliding_az of a group",
        lambda s: stb.compute_sliding_az(_group(s), **CONTRASTED, width=0.1, cv=2),
        lambda found: found.az,
    ),
    Case(
        "find_field_power_windows of a group",
        lambda s: stb.find_field_power_windows(_group(s), CONTRAST, n_permutations=19),
        lambda found: [found.gfp, found.null, found.difference],
        degree=1,
    ),
    Case(
        "sensor_projection of a group",
        lambda s: stb.sensor_projection(_group(s), MARKUP),
        degree=1,
    ),
]


@pytest.mark.parametrize("case", CASES, ids=repr)
def test_a_group_keeps_the_promises(case, tmp_path):
    assert_same(case, case.scene(**promises.ALL_AT_ONCE))
    promises.test_inputs_stay_unchanged_even_if_the_result_is_changed(case)
    promises.test_results_can_be_kept(case, tmp_path)
