"""The recursions of the hidden two-state chain against every path, and its gradient against differences."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import chisquare

from tbkit.numerics import time_basis, two_state
from tbkit.numerics.two_state_fit import Posterior, maximise
from tbkit.numerics.two_state_likelihood import Likelihood

seeds = st.integers(0, 2**32 - 1)
records = st.lists(st.sampled_from([1, 0, -1]), min_size=2, max_size=7)
accuracies = st.tuples(*[st.sampled_from([None, 0.9, 1.0])] * 2)


def moves_by_expm(hazards):
    return np.array([expm(np.array([[-up, up], [down, -down]])) for up, down in hazards])


def random_model(seed, intervals):
    """The initial chances, the hazards of each interval, and the chances [state, result]."""
    generator = np.random.default_rng(seed)
    start, specificity, sensitivity = generator.uniform([0.05, 0.6, 0.6], [0.95, 1, 1])
    emission = np.array([[specificity, 1 - specificity], [1 - sensitivity, sensitivity]])
    return np.array([1 - start, start]), np.exp(generator.normal(-1, 1.5, (intervals, 2))), emission


def chain_of(record, initial, hazards, emission):
    evidence = two_state.evidence(np.array(record), emission)
    return two_state.Chain(initial, two_state.transition_matrices(np.log(hazards)), evidence)


def every_path(record, initial, hazards, emission):
    """All paths of states, and the joint chance of each with the record."""
    moves, paths = moves_by_expm(hazards), np.array(list(product((0, 1), repeat=len(record))))
    chances = initial[paths[:, 0]]
    for visit, result in enumerate(record):
        if visit:
            chances = chances * moves[visit - 1, paths[:, visit - 1], paths[:, visit]]
        if result >= 0:
            chances = chances * emission[paths[:, visit], result]
    return paths, chances


@given(records, seeds)
def test_likelihood_smoothing_and_viterbi_equal_brute_force(record, seed):
    model = random_model(seed, len(record) - 1)
    chain, (paths, chances) = chain_of(record, *model), every_path(record, *model)
    assert two_state.forward(chain)[1].prod() == pytest.approx(chances.sum(), rel=1e-10)
    assert two_state.smooth(chain)[:, 1] == pytest.approx(chances @ paths / chances.sum(), rel=1e-9)
    assert two_state.viterbi(chain).tolist() == paths[chances.argmax()].tolist()
    for visit in range(len(record)):
        blanked = every_path([*record[:visit], -1, *record[visit + 1 :]], *model)[1]
        expected = blanked @ paths[:, visit] / blanked.sum()
        assert two_state.given_the_rest(chain)[visit, 1] == pytest.approx(expected, rel=1e-9)


def test_sampled_paths_follow_their_joint_distribution():
    record, draws = [1, -1, -1, 0, -1], 100_000
    model = np.array([0.3, 0.7]), np.array([[0.2, 0.5], [0.6, 0.3], [0.3, 0.9], [0.4, 0.2]])
    model += (np.array([[0.85, 0.15], [0.2, 0.8]]),)
    one, chances = chain_of(record, *model), every_path(record, *model)[1]
    chain = two_state.Chain(one.initial[..., None], one.moves[..., None], one.evidence[..., None])
    paths = two_state.sample_paths(chain, np.random.default_rng(1).random((5, draws)))
    counts = np.bincount(2 ** np.arange(4, -1, -1) @ paths, minlength=32)
    assert chisquare(counts, draws * chances / chances.sum()).pvalue > 0.001


def test_the_weather_example_of_the_thesis():
    """Rehal 5.4.1 prints 0.149, the sum of the forward terms of every time. Only the last time's count."""
    chain = two_state.Chain(
        np.array([0.0, 1.0]),
        np.array([[[0.8, 0.2], [0.9, 0.1]]] * 2),
        np.array([[0.2, 0.1], [0.3, 0.7], [0.5, 0.2]]),
    )
    assert two_state.forward(chain)[1].prod() == pytest.approx(0.01517)
    assert two_state.viterbi(chain).tolist() == [1, 0, 0]


def test_transition_probabilities_of_the_thesis():
    """The true values of Rehal's Tables 5.2 and 5.3, printed to three decimals."""
    times = np.arange(1, 11)[:, None]
    moves = two_state.transition_matrices(np.log(times * [0.1, 0.3]))
    table = [0.082, 0.138, 0.175, 0.200, 0.216, 0.227, 0.235, 0.240, 0.243, 0.245]
    assert moves[:, 0, 1] == pytest.approx(table, abs=5e-4)
    table = [0.247, 0.413, 0.524, 0.599, 0.648, 0.682, 0.704, 0.719, 0.730, 0.736]
    assert moves[:, 1, 0] == pytest.approx(table, abs=5e-4)
    moves = two_state.transition_matrices(np.log([0.2, 0.5] + times * [0.02, 0.07]))
    table = [0.152, 0.160, 0.166, 0.173, 0.178, 0.183, 0.188, 0.192, 0.196, 0.200]
    assert moves[:, 0, 1] == pytest.approx(table, abs=5e-4)
    table = [0.394, 0.426, 0.454, 0.481, 0.505, 0.527, 0.547, 0.566, 0.583, 0.599]
    assert moves[:, 1, 0] == pytest.approx(table, abs=5e-4)


@given(st.tuples(*[st.floats(-1000, 1000)] * 2))
def test_extreme_intensities_give_probabilities(log_hazards):
    moves = two_state.transition_matrices(np.array([log_hazards]))
    assert (moves > 0).all() and moves.sum(axis=2) == pytest.approx(1)


def test_a_record_too_long_for_plain_products():
    record = np.random.default_rng(1).integers(-1, 2, 3000).tolist()
    initial, hazards, emission = model = random_model(2, len(record) - 1)
    chain = chain_of(record, *model)
    logs = np.log(initial * chain.evidence[0])
    for move, seen in zip(np.log(chain.moves), np.log(chain.evidence[1:]), strict=True):
        logs = logsumexp(logs[:, None] + move, axis=0) + seen
    assert np.exp(logsumexp(logs)) == 0
    assert np.log(two_state.forward(chain)[1]).sum() == pytest.approx(logsumexp(logs), rel=1e-10)
    assert two_state.smooth(chain)[-1] == pytest.approx(np.exp(logs - logsumexp(logs)))
    assert np.isfinite(two_state.smooth(chain)).all()


def random_likelihood(seed, accuracy):
    generator = np.random.default_rng(seed)
    results, group = generator.integers(-1, 2, (12, 5)), np.arange(12) % 3
    results[9:] = results[:3]  # repeated records are computed once
    design = np.concatenate([np.ones((3, 4, 1)), generator.normal(size=(3, 4, 2))], axis=2)
    widths = generator.uniform(0.5, 4, 4)
    likelihood = Likelihood(results, design, group, widths, accuracy)
    return likelihood, generator.normal(size=likelihood.size), results, design[group], widths


@given(seeds, accuracies)
def test_the_trials_likelihood_equals_brute_force(seed, accuracy):
    likelihood, theta, results, designs, widths = random_likelihood(seed, accuracy)
    coefficients = likelihood.to_terms @ theta[:6].reshape(2, 3).T
    start, *free = 1 / (1 + np.exp(-theta[6:]))
    specificity, sensitivity = (value or (1 + free.pop(0)) / 2 for value in accuracy)
    emission = np.array([[specificity, 1 - specificity], [1 - sensitivity, sensitivity]])
    total = 0
    for record, design in zip(results, designs, strict=True):
        hazards = np.exp(design @ coefficients) * widths[:, None] / widths.mean()
        total += np.log(every_path(record, np.array([1 - start, start]), hazards, emission)[1].sum())
    assert likelihood.value(theta) == pytest.approx(total, rel=1e-9)
    assert likelihood.value_and_gradient(theta)[0] == pytest.approx(total, rel=1e-9)


@given(seeds, accuracies)
def test_the_gradient_equals_finite_differences(seed, accuracy):
    likelihood, theta, *_ = random_likelihood(seed, accuracy)
    steps = 1e-5 * np.eye(len(theta))
    differences = [(likelihood.value(theta + step) - likelihood.value(theta - step)) / 2e-5 for step in steps]
    assert likelihood.value_and_gradient(theta)[1] == pytest.approx(differences, rel=1e-6, abs=1e-7)


@given(st.lists(st.floats(-500, 500), min_size=9, max_size=9))
def test_no_parameters_swap_the_states(theta):
    emission = random_likelihood(1, (None, None))[0].emission(np.array(theta))
    assert (np.diag(emission) >= 0.5).all()


def test_draws_of_a_rare_intensity_follow_the_posterior_on_a_grid():
    """With two relapses the likelihood is skewed, and its mode is not the posterior's mean."""
    results = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [198, 2, 60, 140], axis=0)
    likelihood = Likelihood(results, np.ones((1, 1, 1)), np.zeros(400, int), np.ones(1), (1.0, 1.0))
    posterior, generator = Posterior(likelihood, maximise(likelihood).theta), np.random.default_rng(1)
    draws = np.array([posterior.draw(generator)[0] for _ in range(400)])

    up, down = np.meshgrid(np.linspace(-12, -1, 200), np.linspace(-2, 0, 60))
    total = np.exp(up) + np.exp(down)
    relapse, conversion = np.exp([up, down]) / total * (1 - np.exp(-total))
    weight = relapse**2 * (1 - relapse) ** 198 * conversion**60 * (1 - conversion) ** 140
    weight *= np.exp(-((up - np.log(2.5 / 200)) ** 2) / 32)
    mean = np.average(up, weights=weight)
    sd = np.sqrt(np.average((up - mean) ** 2, weights=weight))
    assert draws.mean() == pytest.approx(mean, abs=3 * sd / 20)
    assert draws.std() == pytest.approx(sd, rel=0.15)


def test_the_cubic_basis_spans_the_natural_splines():
    knots, times = [2.0, 5.0, 9.0, 20.0], np.linspace(0, 30, 61)
    spline = CubicSpline(knots, [1, -2, 0.5, 3], bc_type="natural")
    inside = np.clip(times, 2, 20)
    curve = spline(inside) + spline(inside, 1) * (times - inside)
    basis = np.column_stack([np.ones(61), time_basis.restricted_cubic_spline(times, knots)])
    assert basis.shape[1] == 4
    assert basis @ np.linalg.lstsq(basis, curve)[0] == pytest.approx(curve)


def test_steps_lines_and_powers():
    times = np.array([1.0, 4.0, 9.0])
    assert time_basis.steps(times, [4, 8]).tolist() == [[0, 0], [1, 0], [1, 1]]
    assert time_basis.linear_spline(times, [4]).tolist() == [[1, 0], [4, 0], [9, 5]]
    assert time_basis.fractional_polynomial(times, [0.5, 0]) == pytest.approx(np.c_[np.log(times), [1, 2, 3]])
    assert time_basis.fractional_polynomial(times, [2, 2])[:, 1] == pytest.approx(times**2 * np.log(times))
