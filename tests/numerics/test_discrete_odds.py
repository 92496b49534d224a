"""The two odds ratios, percentile intervals, the resampled logistic fit and contours."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.special import expit

from tbkit.numerics.contours import contour_segments
from tbkit.numerics.discrete_odds import (
    minimum_distance,
    percentile_limits,
    percentile_p_value,
    risk_set_weighted,
)
from tbkit.numerics.resampled_logistic import fit_resamples, orthogonal_basis

arms = st.lists(st.integers(1, 40), min_size=5, max_size=5).map(lambda counts: np.array(counts, float))


def tables(reference, other):
    return [[[arm[k], arm[k + 1 :].sum()] for arm in (other, reference)] for k in range(len(other) - 1)]


@given(arms, arms)
def test_the_closed_form_minimises_the_papers_objective(reference, other):
    cells = np.array(tables(reference, other))
    y, x = (cells[..., 0] / cells[..., 1]).T

    def residuals(p):
        return np.concatenate([x - p[1:], y - p[1:] * np.exp(p[0])])

    best = least_squares(residuals, np.append(0, x), xtol=1e-14, ftol=1e-14, gtol=1e-14)
    assert minimum_distance(reference, other) == pytest.approx(np.exp(best.x[0]), rel=1e-4)
    assert minimum_distance(other, reference) == pytest.approx(1 / minimum_distance(reference, other))


@given(arms, arms)
def test_the_weighted_ratio_is_mantel_haenszel(reference, other):
    from statsmodels.stats.contingency_tables import StratifiedTable

    expected = StratifiedTable(tables(reference, other)).oddsratio_pooled
    assert risk_set_weighted(reference, other) == pytest.approx(expected)


def test_a_hazard_of_one_keeps_half_a_patient_and_ends_the_comparison():
    # The odds are 1/4 against 10/0.5 at the first visit, and nobody of the second arm reaches the next.
    assert minimum_distance(np.array([2.0, 4, 4]), np.array([10.0, 0, 0])) == pytest.approx(80)


def test_limits_are_order_statistics_and_an_undefined_resample_widens_both():
    values = np.random.default_rng(0).permutation(np.arange(1.0, 1000))
    assert percentile_limits(values, 0.95).tolist() == [25, 975]
    values[values == 500] = np.nan
    assert percentile_limits(values, 0.95, least=0).tolist() == [24, 976]


@given(st.integers(0, 1000), st.floats(0, 3))
def test_the_p_value_agrees_with_the_interval(seed, shift):
    values = np.random.default_rng(seed).normal(shift, size=199)
    lower, upper = percentile_limits(values, 0.95)
    assert (percentile_p_value(values, 0) <= 0.05) == (lower > 0 or upper < 0)


def test_a_separated_fit_is_flagged_and_does_not_depend_on_the_coding():
    successes, trials = np.array([[3.0, 5, 2], [3, 5, 0]]), np.full((2, 3), 10.0)
    chances = []
    for design in (np.eye(3), np.array([[1, 0, 0], [1, 1, 0], [1, 1, 100.0]])):
        basis = orthogonal_basis(design)
        fit = fit_resamples(basis, successes, trials)
        assert fit.separated.tolist() == [False, True]
        chances.append(expit(fit.coefficients @ basis.columns.T))
    assert chances[0] == pytest.approx(successes / trials, abs=1e-5)
    assert chances[0] == pytest.approx(chances[1], rel=1e-3)


def test_the_contour_of_a_cone_is_a_circle():
    x, y = np.linspace(-2, 2, 41), np.linspace(-3, 3, 50)
    segments = contour_segments(x, y, np.hypot(x[:, None], y), 1.53)
    assert np.linalg.norm(segments, axis=-1) == pytest.approx(1.53, abs=2e-3)
    assert np.linalg.norm(np.diff(segments, axis=1), axis=-1).sum() == pytest.approx(
        2 * np.pi * 1.53, rel=2e-3
    )
