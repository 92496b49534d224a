import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tbkit as tb
from tbkit.numerics.survival import kaplan_meier, restricted_mean, restricted_mean_regression
from tests.core_helpers import R, outcomes_of

DATA = pd.DataFrame(R["data"])
survival = tb.estimate.survival


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_and_schoenfeld_agree_with_r(ties):
    outcomes = outcomes_of(DATA.arm, DATA.event, DATA.week, age=DATA.age, site=DATA.site)
    tables = survival(outcomes, adjust=["age", "site"], ties=ties).diagnostics
    assert np.log(tables["cox"].estimate).tolist() == pytest.approx(R["cox"][ties]["coef"], abs=1e-7)
    assert tables["cox"].se.tolist() == pytest.approx(R["cox"][ties]["se"], abs=1e-7)
    assert tables["schoenfeld"].chi_squared.tolist() == pytest.approx(R["cox"][ties]["zph"], abs=1e-6)


def test_a_stack_of_cox_models_agrees_with_lifelines_one_by_one():
    from lifelines import CoxPHFitter

    generator = np.random.default_rng(4)
    arm, time, event = np.arange(80) % 2, generator.integers(1, 9, (3, 80)), generator.random((3, 80)) < 0.7
    fits = [
        CoxPHFitter().fit(pd.DataFrame({"arm": arm, "t": t, "e": e}), "t", "e")
        for t, e in zip(time, event, strict=True)
    ]
    logs, variances = np.array([(fit.params_["arm"], fit.standard_errors_["arm"] ** 2) for fit in fits]).T
    row = survival(outcomes_of(arm, event, time)).row("hazard_ratio")
    assert np.log(row.estimate) == pytest.approx(logs.mean(), abs=1e-4)
    assert row.se**2 == pytest.approx(variances.mean() + 4 / 3 * logs.var(ddof=1), abs=1e-4)


def test_curve_median_and_restricted_mean_agree_with_r():
    result, want = survival(outcomes_of(DATA.arm, DATA.event, DATA.week, horizon=9.5)), R["km"]
    curve = result.diagnostics["curves"].query("arm == 'a'").set_index("time").loc[want["time"]]
    for ours, theirs in [
        ("estimate", "converted"),
        ("lower", "lower"),
        ("upper", "upper"),
        ("at_risk", "at_risk"),
    ]:
        assert curve[ours].tolist() == pytest.approx(want[theirs], abs=1e-8)
    assert result.row("rmst", "a")[["estimate", "se"]].tolist() == pytest.approx(want["rmst"], abs=1e-8)
    assert result.row("median_time", "a")[["estimate", "lower", "upper"]].tolist() == want["median"]


def test_the_adjusted_restricted_mean_agrees_with_survrm2_without_ties():
    two = DATA[DATA.arm < 2]
    row = survival(outcomes_of(two.arm, two.event, two.exact, horizon=9, age=two.age), adjust=["age"]).row(
        "rmst_difference"
    )
    assert row.estimate == pytest.approx(R["tian"][0], abs=1e-8)


def test_the_adjusted_restricted_mean_has_the_variance_of_the_infinitesimal_jackknife():
    time, arm = np.minimum(DATA.week.to_numpy(), 9), DATA.arm.to_numpy()
    censored = (DATA.event.to_numpy() == 0) & (time < 9)
    design = np.c_[np.ones(len(DATA)), arm == 1, arm == 2, DATA.age]

    def estimate(counts):
        weights = counts * ~censored
        for group, week in set(zip(arm[censored], time[censored], strict=True)):
            later = (arm == group) & (time > week)
            weights[later] *= (
                1 + counts[censored & (arm == group) & (time == week)].sum() / counts[later].sum()
            )
        return np.linalg.solve(design.T * weights @ design, design.T @ (weights * time))[1]

    slopes = [(estimate(1 + nudge) - estimate(1 - nudge)) / 2e-5 for nudge in 1e-5 * np.eye(len(DATA))]
    outcomes = outcomes_of(arm, DATA.event, DATA.week, horizon=9, age=DATA.age)
    row = survival(outcomes, adjust=["age"]).row("rmst_difference", "b")
    assert [row.estimate, row.se] == pytest.approx(
        [estimate(np.ones(len(DATA))), np.linalg.norm(slopes)], abs=1e-7
    )


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), min_size=1, max_size=20))
def test_with_no_covariate_the_regression_is_kaplan_meier_even_with_ties(patients):
    step, event = np.array([*patients, (5, False)]).T[:, None]
    grid, size = np.arange(6.0), step.shape[1]
    area, variance = restricted_mean(kaplan_meier(step, event, 6), grid, 4.5)
    fitted, covariance = restricted_mean_regression(
        step, event, grid, 4.5, np.ones((size, 1)), np.zeros(size)
    )
    assert [fitted[0, 0], covariance[0, 0, 0]] == pytest.approx([area[0], variance[0]], abs=1e-10)


def test_one_horizon_serves_every_imputation_and_is_lowered_with_a_warning():
    result = survival(
        outcomes_of([0, 0, 1, 1], [[1, 0, 1, 0]] * 2, [[2, 12, 3, 9], [2, 12, 3, 7]], horizon=10)
    )
    assert set(result.table.query("measure == 'rmst'").time) == {7}
    assert "lowered from 10 to 7, where follow-up ends in arm 'b'" in result.warnings[0]
    assert survival(outcomes_of([0, 0], [1, 1], [1, 2], horizon=10)).row("rmst").time == 10


def test_curves_pool_on_the_complementary_log_log_scale():
    event = np.arange(10) < np.array([[2], [6]])
    row = survival(outcomes_of([0] * 10, event, np.where(event, 3, 12), times=(5,))).row("converted_by")
    assert row.estimate == pytest.approx(1 - np.exp(-np.sqrt(np.log(0.8) * np.log(0.4))))


def test_a_curve_at_zero_or_one_follows_a_stated_rule():
    time = np.array([[3, 3, 5, 5], [2, 3, 5, 12]])
    result = survival(outcomes_of([0] * 4, time < 12, time, times=(1, 2, 5)))
    rows = result.table.query("measure == 'converted_by'")
    assert rows.estimate.tolist() == pytest.approx([0, 0.125, 0.875])
    assert ((rows.lower <= rows.estimate) & (rows.estimate < rows.upper) & (rows.note != "")).all()


@given(st.integers(0, 10**6))
def test_pooled_curves_rise_and_lie_inside_their_bands(seed):
    generator = np.random.default_rng(seed)
    outcomes = outcomes_of([0] * 6, generator.random((4, 6)) < 0.8, generator.integers(0, 13, (4, 6)))
    curve = survival(outcomes).diagnostics["curves"]
    assert curve.estimate.is_monotonic_increasing
    assert ((curve.lower >= 0) & (curve.lower <= curve.estimate) & (curve.estimate <= curve.upper)).all()


def test_an_arm_without_conversions_has_no_hazard_ratio_and_says_why():
    result = survival(outcomes_of(DATA.arm, DATA.event * (DATA.arm != 2), DATA.week))
    assert (
        np.isnan(result.row("hazard_ratio", "c").estimate)
        and "Not estimable" in result.row("hazard_ratio", "c").note
    )
    assert np.isfinite(result.row("hazard_ratio", "b").se)
    assert "Not reached" in result.row("median_time", "c").note
    assert "Nobody in arm 'c' converts." in result.warnings
