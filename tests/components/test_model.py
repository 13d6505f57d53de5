"""The closed forms of the noise model and the hierarchy, against dense formulas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from mne_stbeamformer.components.math.departure import Departure, Lent
from mne_stbeamformer.components.math.hierarchy import LOG_PRIOR, VARIANCES, Evidence
from mne_stbeamformer.components.math.matched import MatchedFilters, indicators
from mne_stbeamformer.components.math.noise.background import (
    FLOOR,
    Background,
    Kronecker,
)
from mne_stbeamformer.components.math.noise.covariance import fit_auto
from mne_stbeamformer.components.math.noise.layout import Layout
from mne_stbeamformer.components.math.shapes import Shapes
from mne_stbeamformer.components.math.spectrum import Spectrum
from mne_stbeamformer.components.math.targets import Targets
from mne_stbeamformer.core.contrast import Labellings
from mne_stbeamformer.core.residuals import Residuals

TEST, N_PRIOR = np.arange(4), 10


class Problem:
    """A fold of 5 channels × 6 times, and the same quantities by dense algebra."""

    def __init__(self, n, seed=0, corrected=False):
        random = np.random.default_rng([n, seed])
        sides = np.arange(n) % 2
        self.shapes = Shapes(
            random.normal(size=(2, 6)) / 6,
            random.normal(size=(5, 5)),
            np.array([5, 4]),
            random.normal(size=(3, 5, 6)) / 3,
        )
        self.dense_shapes = self.shapes.combine(np.eye(12)).reshape(12, -1)
        trials = random.normal(size=(5, 5)) @ random.normal(size=(n, 5, 6)).cumsum(2)
        trials += 6 * sides[:, None, None] * self.shapes.others[1]
        self.residuals = Residuals.of(trials)
        whole = fit_auto(self.residuals, Layout())
        self.noise = whole.without(TEST)
        self.weights = self.noise.ridge.weights[:-1]
        labels = Labellings(1.0 - 2 * sides[None], sides[None], sides[None], False, 2)
        self.labels = labels.shuffled(np.array([np.arange(n), random.permutation(n)]))
        self.filters = MatchedFilters.of(self.noise, self.shapes, np.ones((n, 1)), TEST)
        self.spectrum = Spectrum.of(self.filters.gains[:N_PRIOR, :N_PRIOR])
        if corrected:
            filters = MatchedFilters.of(whole, self.shapes, np.ones((n, 1)), TEST[:0])
            self.filters = filters.without(TEST)
            spectrum = Spectrum.of(filters.gains[:N_PRIOR, :N_PRIOR])
            self.spectrum = spectrum.plus(self.filters.added)
        regressors = self.labels.regressor(self.weights)[0]
        self.effects = self.filters.effects(regressors[..., None])

    def dense(self, row):
        """Return Σ⁻¹ without the conditions' means, the difference, and its count."""
        white = self.noise.whitening.white(np.eye(30).reshape(30, 5, 6))
        flat, levels = self.residuals[:].reshape(-1, 30), self.labels.levels[row]
        totals = np.bincount(levels, self.weights)
        means = (self.weights * (levels == [[0], [1]])) @ flat / totals[:, None]
        rest = flat - means[levels]
        sample = rest.T * self.weights @ rest / self.noise.ridge.penalty
        precision = np.linalg.inv(np.linalg.inv(white @ white.T) + sample)
        return precision, means[0] - means[1], 1 / np.sum(1 / totals)

    def likelihood(self, row):
        """Return the gains and the matched outputs, times the effect's precision."""
        precision, difference, count = self.dense(row)
        matched = (
            self.dense_shapes @ precision * count / self.filters.noise_level(N_PRIOR)
        )
        return matched @ self.dense_shapes.T, matched @ difference

    def departure(self):
        departure = Departure.of(self.filters, self.effects, self.spectrum, 3.0)
        return departure, 3.0 * VARIANCES / self.effects.spread


@pytest.fixture(
    params=[(16, False), (70, False), (16, True), (70, True)],
    ids=["few trials", "many trials", "few, from all", "many, from all"],
)
def problem(request):
    n, corrected = request.param
    return Problem(n, corrected=corrected)


def test_a_folds_amplitudes_equal_a_dense_fit_on_the_other_trials(problem):
    templates = np.random.default_rng(0).normal(size=(2, 1, 11))
    targets = Targets.exact(1, problem.shapes.others[-1:])
    found = problem.filters.amplitudes(templates, problem.effects, targets)
    for row in range(2):
        precision = problem.dense(row)[0]
        rows = np.vstack(
            [templates[row] @ problem.dense_shapes[:11], problem.dense_shapes[11]]
        )
        weights = np.linalg.solve(rows @ precision @ rows.T, rows @ precision)[0]
        scored = np.concatenate([problem.residuals[TEST], -problem.residuals.means])
        assert_allclose(found[row, :, 0], scored.reshape(5, -1) @ weights, atol=1e-9)


def test_the_weights_are_the_dense_precision_times_the_template(problem):
    rows = np.eye(12)[[0, 10]]
    regressor = problem.labels.regressor(problem.weights)[0][:1].T
    found = problem.filters.weights(problem.shapes, rows, regressor).reshape(2, -1)
    assert_allclose(
        found, rows @ problem.dense_shapes @ problem.dense(0)[0], atol=1e-10
    )


def test_a_person_alone_gets_the_mean_of_the_dense_gaussian_mixture(problem):
    departure, variances = problem.departure()
    for row in range(2):
        gains, matched = (
            x[(slice(N_PRIOR),) * x.ndim] for x in problem.likelihood(row)
        )
        means, fits = [], []
        for variance in variances[row]:
            widened = np.eye(N_PRIOR) + variance * gains
            means.append(variance * np.linalg.solve(widened, matched))
            fits.append((matched @ means[-1] - np.linalg.slogdet(widened)[1]) / 2)
        assert_allclose(
            departure.alone()[row], softmax(fits + LOG_PRIOR) @ means, atol=1e-9
        )


@pytest.mark.parametrize("known", [N_PRIOR, N_PRIOR + 1], ids=["learned", "given"])
def test_a_persons_template_follows_from_the_dense_posterior(problem, known):
    departure, variances = problem.departure()
    common = np.random.default_rng(1).normal(size=(2, known))
    metric = (problem.dense_shapes @ problem.dense_shapes.T)[:known, :known]
    found, found_gains = departure.near(Lent.of(common, metric))
    for row, mu in enumerate(common):
        gains, matched = (x[(slice(known),) * x.ndim] for x in problem.likelihood(row))
        # The unknowns are the size g and the departure δ; only δ has a prior.
        design = np.column_stack([mu, np.eye(known, N_PRIOR)])
        parts, fits = [], []
        for variance in variances[row]:
            precision = design.T @ gains @ design + np.diag(
                [0] + [1 / variance] * N_PRIOR
            )
            covariance = np.linalg.inv(precision)
            theta = design @ covariance @ design.T @ matched
            size = theta @ metric @ mu / (mu @ metric @ mu) + np.sqrt(covariance[0, 0])
            parts.append(size * theta + covariance[0, 0] * mu)
            volume = np.linalg.slogdet(precision)[1] + N_PRIOR * np.log(variance)
            fits.append((matched @ theta - volume) / 2)
        expected = softmax(fits + LOG_PRIOR) @ parts
        expected *= np.sqrt(mu @ metric @ mu / (expected @ metric @ expected))
        assert_allclose(found[row], expected, atol=1e-8)
        label_free = problem.filters.gains[:known, :known]
        assert found_gains[row, 0] == pytest.approx(expected @ label_free @ expected)


def test_leaving_out_a_whole_class_and_an_outlier_equals_a_fit_without_them():
    problem = Problem(16)
    residuals = Residuals.around(problem.residuals.trials, np.arange(16) != 3)
    noise, design = fit_auto(residuals, Layout()), indicators(1 * (np.arange(16) < 2))
    refit = MatchedFilters.of(noise.without(TEST), problem.shapes, design, TEST)
    found = MatchedFilters.of(noise, problem.shapes, design, TEST[:0]).without(TEST)
    assert_allclose(found.gains, refit.gains, atol=1e-10)
    assert_allclose(found.outputs, refit.outputs, atol=1e-10)
    assert found.noise_level(N_PRIOR) == pytest.approx(refit.noise_level(N_PRIOR))


def test_the_common_template_is_the_dense_posterior_of_all_people():
    people = [Problem(40, seed) for seed in range(3)]
    first, *rest = (Evidence.of(p.filters, p.effects, N_PRIOR, 9.0) for p in people)
    total = sum(rest, first)
    precision, sums = np.zeros((N_PRIOR, N_PRIOR)), np.zeros(N_PRIOR)
    for person in people:
        within, difference, count = person.dense(0)
        own = np.outer(difference, difference) * count / person.noise.ridge.penalty
        noise = (np.linalg.inv(within) + own) * person.filters.noise_level(N_PRIOR) / 9
        shapes = person.dense_shapes[:N_PRIOR]
        weights = shapes @ np.linalg.inv(noise + shapes.T @ shapes)
        precision, sums = precision + weights @ shapes.T, sums + weights @ difference
    widened = [np.eye(N_PRIOR) + variance * precision for variance in VARIANCES]
    means = VARIANCES[:, None] * np.linalg.solve(widened, sums[:, None])[..., 0]
    fits = (means @ sums - np.linalg.slogdet(widened)[1]) / 2
    mean = softmax(fits + LOG_PRIOR) @ means
    best_size = mean @ sums / (mean @ precision @ mean)
    unbiased = replace(total, chance_gains=3.0).common()[0]
    assert_allclose(unbiased, best_size * mean, atol=1e-9)
    assert_allclose((total - rest[0] - rest[1]).common(), first.common(), atol=1e-9)


def test_shuffled_effects_lose_the_chance_gain_and_vary_as_the_noise_level_says():
    random, n = np.random.default_rng(0), 60
    mixing = random.normal(size=(5, 5))
    trials = mixing @ random.normal(size=(n + 4000, 5, 6)).cumsum(2)
    residuals = Residuals.around(trials, np.arange(len(trials)) < n)
    shapes, new = Problem(16).shapes, np.arange(n, len(trials))
    noise = fit_auto(residuals, Layout())
    filters = MatchedFilters.of(noise, shapes, np.ones((len(trials), 1)), new)
    variance = filters.outputs[:-1].var(axis=0).sum() / np.trace(filters.gains)
    assert filters.noise_level(len(shapes)) == pytest.approx(variance, rel=0.2)
    values = np.pad(random.normal(size=(500, n)), ((0, 0), (0, len(new))))
    values[:, :n] -= np.average(values, 1, noise.ridge.weights[:-1])[:, None]
    effects = filters.effects(values[..., None])
    gains = filters.with_own_variance(effects)[:, 0] / effects.matched[:, 0, 0]
    assert filters.chance_gain == pytest.approx(gains.mean(), rel=0.01)
    assert filters.chance_gain < 0.95


def separable_noise(random, n):
    spatial, temporal = random.normal(size=(6, 6)), np.tril(np.ones((8, 8)))
    trials = spatial @ random.normal(size=(n, 6, 8)) @ temporal.T
    return trials, spatial @ spatial.T, temporal @ temporal.T


def misfit(background, spatial, temporal):
    """Return how much the loud cells' true variances differ after whitening."""
    white = background.axes.white(np.eye(48).reshape(48, 6, 8))
    ratios = np.diag(white.T @ np.kron(spatial, temporal) @ white)
    ratios = ratios[
        background.axes.variance.ravel() > FLOOR * background.axes.variance.mean()
    ]
    return np.std(np.log(ratios))


def test_the_background_is_not_bent_by_artefacts():
    random = np.random.default_rng(0)
    trials, *truth = separable_noise(random, 150)
    clean = Background.fit(Residuals.of(trials), Layout())
    assert misfit(clean, *truth) < 0.15
    trials[::10] += 100 * random.normal(size=(15, 6, 8))
    spoiled = Background.fit(Residuals.of(trials), Layout())

    def energy(background):
        return background.axes.variance.sum() / np.sum(background.axes.spatial**2)

    # A tenth of the trials, at twice the median energy, may add a fifth or so.
    assert 0.8 < energy(spoiled) / energy(clean) < 1.3


def test_a_strong_component_is_kept_out_of_the_background():
    random = np.random.default_rng(0)
    trials, spatial, _ = separable_noise(random, 150)
    strong = trials + 15 * random.normal(size=(150, 1, 1)) * random.normal(size=(6, 8))
    found = Background.fit(Residuals.of(strong), Layout()).covariance.spatial

    def likeness(covariance):
        return np.corrcoef(covariance.ravel(), spatial.ravel())[0, 1]

    assert likeness(Kronecker.of(strong).spatial) < 0.8
    assert 1 - likeness(found) < (1 - likeness(Kronecker.of(strong).spatial)) / 3


def test_borrowing_the_true_background_helps_few_trials():
    random, errors = np.random.default_rng(0), []
    for _ in range(10):
        trials, spatial, temporal = separable_noise(random, 8)
        others = Kronecker(5 * spatial, temporal / np.diag(temporal).mean())
        fits = (
            Background.fit(Residuals.of(trials), Layout(), own)
            for own in (None, others)
        )
        errors.append([misfit(background, spatial, temporal) for background in fits])
    alone, helped = np.mean(errors, axis=0)
    assert helped < 0.3 * alone


@pytest.mark.parametrize("is_continuous", [False, True])
def test_covariates_adjust_a_contrast_as_least_squares_does(is_continuous):
    import statsmodels.api as sm

    random, levels = np.random.default_rng(0), np.arange(40) % 2
    values = random.normal(size=40) if is_continuous else 1.0 - 2 * levels
    covariates = random.normal(size=(40, 2)) + values[:, None]
    amplitudes, is_used = random.normal(size=40) + covariates[:, 0], np.arange(40) > 2
    levels = levels[None] * (not is_continuous)
    labels = Labellings(
        values[None], levels, levels, is_continuous, levels.max() + 1, covariates
    )
    labels = labels.shuffled(np.array([np.arange(40), random.permutation(40)]))
    effects, errors, freedom = labels.estimate(amplitudes, is_used)
    for row, own in enumerate(labels.values / (1 if is_continuous else 2)):
        design = np.column_stack([own, np.ones(40), covariates])
        fit = sm.OLS(amplitudes[is_used], design[is_used]).fit()
        assert_allclose(
            [effects[row], errors[row], freedom],
            [fit.params[0], fit.bse[0], fit.df_resid],
        )


def test_indicators_leave_out_negative_classes():
    assert indicators(np.array([1, -1, 0])).tolist() == [[0, 1], [0, 0], [1, 0]]
