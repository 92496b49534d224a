import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from tbkit.core.streams import streams
from tbkit.numerics.coefficient_draws import Model, counted, draw_coefficients
from tbkit.numerics.logistic import fit_logistic
from tbkit.numerics.posterior import INTERCEPT_SD, SLOPE_SD, Data, LogisticPosterior, starting_numbers


@pytest.mark.parametrize(
    ("positives", "trials"), [([3, 40], [60, 50]), ([0, 5], [400, 5]), ([0, 0], [20, 1]), ([2, 0], [9000, 0])]
)
def test_draws_follow_the_posterior_found_by_quadrature(positives, trials):
    positives, trials, chains = np.array(positives), np.array(trials), 4000
    a, b = np.meshgrid(np.linspace(-30, 15, 900), np.linspace(-15, 25, 800))
    eta = np.stack([a, a + b], axis=-1)
    height = (
        eta @ positives
        - np.logaddexp(0, eta) @ trials
        - (a / INTERCEPT_SD) ** 2 / 2
        - (b / SLOPE_SD) ** 2 / 2
    )
    weight = np.exp(height - height.max())
    weight /= weight.sum()

    data = Data(np.float32([[[1, 1], [0, 1]]]), np.float32([2 * positives - trials]), np.float32([trials]))
    posterior, generator = LogisticPosterior(data), np.random.default_rng(1)
    posterior.start(data, *starting_numbers(streams(1, chains), 2))
    for _ in range(20):
        log_odds = posterior.draw(
            data, normals=generator.normal(size=(chains, 2)), uniforms=generator.random((chains, 2))
        )
    beta = posterior.beta
    assert log_odds == pytest.approx(beta.cumsum(axis=1), abs=1e-5)
    for summary in (
        lambda a, b: a,
        lambda a, b: b,
        lambda a, b: b**2,
        lambda a, b: expit(a),
        lambda a, b: expit(a + b),
    ):
        drawn = summary(*beta.T)
        assert abs(drawn.mean() - (weight * summary(a, b)).sum()) < 4 * drawn.std() / np.sqrt(chains)


def test_terms_that_are_not_used_change_no_draw():
    generator = np.random.default_rng(3)
    design = np.float32([np.r_[np.ones((1, 50)), generator.random((3, 50)) < 0.5]])
    counts, used = (2 * design[:, 2] - 1, np.ones((1, 50), np.float32)), np.array([0, 3, 1])
    wide, narrow = (
        LogisticPosterior(Data(design, *counts), used),
        LogisticPosterior(Data(design[:, used], *counts)),
    )
    wide.start(Data(design, *counts), *starting_numbers(streams(1, 20), 3))
    narrow.start(Data(design[:, used], *counts), *starting_numbers(streams(1, 20), 3))
    assert wide.beta[:, used] == pytest.approx(narrow.beta, abs=1e-4)
    assert not wide.beta[:, 2].any()


def test_models_that_are_counted_and_stacked_draw_as_each_does_alone_on_its_patients():
    generator, generators = np.random.default_rng(4), streams(1, 30)
    models, expected = [], []
    for kinds, spread in ((3, 1.0), (200, 1.0), (9, 1.0), (5, 2.0), (900, 1.0), (1, 1.0)):
        table = np.float32(np.r_[np.ones((1, kinds)), generator.normal(0, 0.5, (2, kinds))])
        rows, trials = generator.integers(kinds, size=(30, 150)), generator.random((1, 150))
        successes = trials * (generator.random(rows.shape) < 0.2)
        prior = np.array([generator.normal(size=3), np.full(3, spread)])
        models.append(Model(counted(table, rows, successes, trials), prior))
        plain = Data(table[:, rows].swapaxes(0, 1), np.float32(2 * successes - trials), np.float32(trials))
        alone = LogisticPosterior(plain, prior=prior)
        alone.start(plain, *starting_numbers(generators, 3))
        expected.append(alone.beta)
    assert np.array(draw_coefficients(models, streams(1, 30))) == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("kinds", [5, 200])
def test_a_memory_serves_only_the_same_model_with_the_same_random_numbers(kinds):
    generator = np.random.default_rng(5)
    table = np.float32(np.r_[np.ones((1, kinds)), generator.normal(0, 0.5, (1, kinds))])
    rows, events = generator.integers(kinds, size=(8, 150)), generator.random((8, 150)) < 0.2
    one_more, prior, memory = events.copy(), np.array([[0, 0], [2.0, 2.0]]), {}
    one_more[-1, -1] ^= True
    cases = [(table, events, prior, 1), (table, one_more, prior, 1), (table, events, prior + 1, 1)]
    cases += [(table, events, prior, 2), (table * np.float32([[1], [2]]), events, prior, 1)]
    for design, successes, own_prior, seed in cases * 2:
        models = [Model(counted(design, rows, successes, np.ones((1, 150))), own_prior)]
        assert np.array_equal(*(draw_coefficients(models, streams(seed, 8), kept) for kept in (memory, None)))
    assert len(memory) == len(cases)


def test_stacked_logistic_fits_agree_with_statsmodels():
    generator = np.random.default_rng(2)
    design = np.c_[np.ones(200), generator.normal(size=(200, 2))]
    outcome, counts = generator.random(200) < expit(design @ [-1, 1, 0]), generator.poisson(1, (4, 200))
    fit = fit_logistic(design, counts * outcome, counts)
    assert fit.converged.all() and not fit.separated.any()
    for index, weights in enumerate(counts):
        peer = sm.GLM(outcome * 1.0, design, family=sm.families.Binomial(), freq_weights=weights).fit(
            tol=1e-12
        )
        assert fit.coefficients[index] == pytest.approx(peer.params, abs=1e-8)
        assert np.linalg.inv(fit.information[index]) == pytest.approx(peer.cov_params(), abs=1e-7)


def test_separation_is_flagged_and_the_chances_still_converge():
    fit = fit_logistic(np.array([[1.0, 0], [1, 1]]), np.array([0, 3]), np.array([10, 10]))
    assert fit.separated[0] and fit.converged[0]
    assert expit(fit.coefficients[0].cumsum()) == pytest.approx([0, 0.3], abs=1e-8)
