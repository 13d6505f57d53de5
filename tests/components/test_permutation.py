from functools import partial

import numpy as np
import pytest
import scipy.stats
from scipy.stats import kstest, ttest_1samp, ttest_ind

import mne_stbeamformer as stb
from mne_stbeamformer.stats import permutation_test
from mne_stbeamformer.study import adapted, fixed, labels

FOUR = ["Cz", "Fz", "Pz", "C3"]


def t_of(table):
    return ttest_ind(
        *(table["amplitude"][table["side"] == s] for s in (1, -1))
    ).statistic


def noise(seed, n_trials=40):
    person = stb.simulation.simulate_erp(
        n_trials, amplitudes=np.zeros(n_trials), rng=seed
    )
    person.epochs.events[:, 2] = 1 + np.arange(n_trials) % 2
    return person.epochs.pick(FOUR).crop(0.3, 0.5)


def test_the_real_n400_is_significant(n400, priming):
    test = permutation_test(n400, **priming, n_permutations=199, rng=0)
    assert test.pvalue <= 0.01
    assert test.statistic == pytest.approx(
        t_of(stb.compute_amplitudes(n400, **priming))
    )


@pytest.mark.parametrize("adapt", [True, False])
@pytest.mark.parametrize("n_people", [1, 3])
@pytest.mark.parametrize("center", ["mean", "condition"])
def test_a_shuffle_equals_the_whole_analysis_on_shuffled_labels(
    vertex, center, n_people, adapt, monkeypatch
):
    drawn, shuffled = [], labels.Exchange.shuffled

    def spy(*arguments):
        drawn.append(shuffled(*arguments))
        return drawn[-1]

    monkeypatch.setattr(labels.Exchange, "shuffled", spy)
    people = [noise(seed) for seed in range(n_people)]
    settings = dict(vertex, center=center, groups=np.arange(40) // 14, adapt=adapt)
    test = permutation_test(people, **settings, n_permutations=2, rng=0)
    for epochs, own in zip(people, drawn, strict=True):
        epochs.events[:, 2] = np.where(own.values[2] > 0, 2, 1)
    table = stb.compute_amplitudes(people, **settings)
    total = sum(t_of(rows) for _, rows in table.groupby("subject"))
    assert test.null_distribution[1] == pytest.approx(total / np.sqrt(n_people))


@pytest.mark.parametrize("adapt", [True, False])
def test_a_reversal_equals_the_whole_analysis_with_that_person_reversed(vertex, adapt):
    people = [
        stb.simulation.simulate_erp(40, rng=s).epochs.pick(FOUR) for s in range(6)
    ]
    settings = dict(vertex, groups=np.arange(40) // 14, adapt=adapt)
    test = permutation_test(people, **settings, level="people")
    # All 63 reversals are tried, and the fifth is that of the first and third person.
    for epochs in people[0], people[2]:
        epochs.events[:, 2] = 3 - epochs.events[:, 2]
    means = stb.compute_amplitudes(people, **settings).groupby(["side", "subject"])
    effects = means["amplitude"].mean()[1] - means["amplitude"].mean()[-1]
    assert len(test.null_distribution) == 63
    assert test.null_distribution[4] == pytest.approx(ttest_1samp(effects, 0).statistic)


def test_over_people_with_a_fixed_template_is_the_sign_test_and_the_t_interval(vertex):
    sizes = np.random.default_rng(0).normal(0.5, 0.6, 8)
    study = [
        stb.simulation.simulate_erp(40, amplitudes=np.arange(40) % 2 * size, rng=seed)
        for seed, size in enumerate(sizes)
    ]
    people = [person.epochs for person in study]
    for epochs in people:
        epochs.events[:, 2] = 1 + np.arange(40) % 2
    test = permutation_test(people, study[0].template, **vertex, level="people")
    table = stb.compute_amplitudes(people, study[0].template, **vertex)
    means = table.groupby(["side", "subject"])["amplitude"].mean()
    effects = (means[1] - means[-1]).to_numpy()
    exact = scipy.stats.permutation_test([effects], np.mean, permutation_type="samples")
    assert test.pvalue == pytest.approx(exact.pvalue)
    assert test.interval == pytest.approx(ttest_1samp(effects, 0).confidence_interval())
    assert test.peak_effect == pytest.approx(1e-6 * effects.mean())
    with pytest.raises(ValueError, match="needs a group"):
        permutation_test(people[0], **vertex, level="people")
    with pytest.warns(RuntimeWarning, match="With 3 people"):
        permutation_test(people[:3], study[0].template, **vertex, level="people")


@pytest.mark.parametrize("adapt", [True, False])
def test_p_is_uniform_without_an_effect(vertex, adapt):
    settings = dict(vertex, cv=2, adapt=adapt, n_permutations=39)
    pvalues = [permutation_test(noise(s), **settings, rng=s).pvalue for s in range(100)]
    assert kstest(pvalues, "uniform").pvalue > 0.01
    assert np.mean(np.array(pvalues) <= 0.1) < 0.17


def test_blocks_keep_a_drift_from_passing_as_an_effect(vertex):
    epochs, block = noise(0, 120), np.arange(120) // 6
    is_high = block % 2 == 0
    epochs.get_data(copy=False)[is_high] += 3e-6
    epochs.events[:, 2] = 1 + (is_high ^ (np.arange(120) % 6 == 0))
    settings = {**vertex, "n_permutations": 99, "rng": 0}
    with pytest.warns(RuntimeWarning, match="long blocks"):
        assert permutation_test(epochs, **settings).pvalue == 0.01
    assert permutation_test(epochs, **settings, blocks=block).pvalue > 0.05
    with pytest.raises(ValueError, match="No block holds both sides"):
        permutation_test(epochs, **settings, blocks=epochs.events[:, 2])


def test_a_fixed_template_is_two_sided_and_must_be_foreign(person, vertex):
    contrast = ("absent", "present")
    test = permutation_test(
        person.epochs, person.template, contrast=contrast, n_permutations=99
    )
    assert (test.pvalue, test.alternative) == (0.01, "two-sided")
    assert test.effect == pytest.approx(-1, abs=0.15)
    with pytest.raises(ValueError, match="has seen the labels"):
        permutation_test(
            person.epochs, stb.make_template(person.epochs, **vertex), **vertex
        )


@pytest.mark.parametrize("adapt", [True, False])
def test_batches_and_a_failing_person(vertex, monkeypatch, adapt):
    for module in adapted, fixed:
        monkeypatch.setattr(module, "_BATCH_VALUES", 400)
    people = {"a": noise(0), "b": noise(1)["present"], "c": noise(2)}
    with pytest.warns(RuntimeWarning, match="'b' is left out"):
        test = permutation_test(people, **vertex, adapt=adapt, n_permutations=10, rng=0)
    assert (test.n_subjects, len(set(test.null_distribution))) == (2, 10)


def test_groups_restrict_shuffling_unless_blocks_say_otherwise(person):
    run = np.arange(120) // 12
    is_high = run % 2 == 0
    data = stb.simulation.simulate_erp(120, amplitudes=3.0 * is_high, rng=1).epochs
    data.events[:, 2] = 1 + (is_high ^ (np.arange(120) % 4 == 0))
    test = partial(
        permutation_test, data, person.template, contrast=("present", "absent"), rng=0
    )
    within = test(groups=run)
    assert within.pvalue > 0.05
    assert within.interval[0] < 0 < within.interval[1]
    assert test(groups=run, blocks=False).pvalue == 0.001


def test_long_blocks_are_announced(person):
    person.epochs.events[:, 2] = 1 + (np.arange(120) >= 60)
    with pytest.warns(RuntimeWarning, match="long blocks"):
        permutation_test(person.epochs, person.template, contrast=("present", "absent"))
