import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import tbkit as tb
from tbkit.estimate.pooling import pool, pool_chi_squared
from tests.core_helpers import R, outcomes_of

DATA = pd.DataFrame(R["data"])
risk_difference = tb.estimate.risk_difference


def counts(reference, size, other, other_size):
    """Events in each arm: numbers, or a list with one for each imputation."""
    event = np.hstack(
        [np.arange(n) < np.reshape(k, (-1, 1)) for k, n in [(reference, size), (other, other_size)]]
    )
    return outcomes_of(np.repeat([0, 1], [size, other_size]), event)


def limits(row):
    return row.lower, row.upper


@given(st.integers(1, 29), st.integers(1, 39), st.sampled_from([0.9, 0.975]))
def test_crude_measures_agree_with_statsmodels(first, second, confidence):
    outcomes, alpha = counts(first, 30, second, 40), 1 - confidence
    result = risk_difference(outcomes, confidence=confidence, interval="wald")
    table = Table2x2([[second, 40 - second], [first, 30 - first]])
    assert limits(result.row("risk_ratio")) == pytest.approx(table.riskratio_confint(alpha))
    assert limits(result.row("odds_ratio")) == pytest.approx(table.oddsratio_confint(alpha))
    assert result.row("odds_ratio").p_value == pytest.approx(table.oddsratio_pvalue())
    assert limits(result.row("risk", "a")) == pytest.approx(proportion_confint(first, 30, alpha, "wilson"))
    for ours, theirs in [("wald", "wald"), ("newcombe", "newcomb")]:
        row = risk_difference(outcomes, confidence=confidence, interval=ours).row("risk_difference")
        assert limits(row) == pytest.approx(
            confint_proportions_2indep(second, 40, first, 30, theirs, alpha=alpha)
        )


@pytest.mark.parametrize(
    "table", [(48, 80, 56, 70), (3, 10, 9, 10), (0, 20, 0, 10), (0, 29, 5, 56), (0, 20, 10, 10)]
)
def test_miettinen_nurminen_limits_solve_the_score_equation_by_brute_force(table):
    x0, n0, x1, n1 = table
    for limit in limits(
        risk_difference(counts(*table), interval="miettinen_nurminen").row("risk_difference")
    ):
        if limit == x1 / n1 - x0 / n0:
            assert abs(limit) == 1
            continue
        p0 = np.linspace(max(0, -limit), min(1, 1 - limit), 100_001)
        p1 = np.clip(p0 + limit, 0, 1)
        best = np.argmax(stats.binom.logpmf(x0, n0, p0) + stats.binom.logpmf(x1, n1, p1))
        variance = (p0 * (1 - p0) / n0 + p1 * (1 - p1) / n1)[best] * (n0 + n1) / (n0 + n1 - 1)
        assert abs(x1 / n1 - x0 / n0 - limit) / np.sqrt(variance) == pytest.approx(1.95996, abs=1e-3)


@pytest.mark.parametrize(
    ("link", "adjust", "key"),
    [("logit", ["age", "site"], "standardised"), ("identity", ["site"], "identity")],
)
def test_adjusted_differences_agree_with_r(link, adjust, key):
    outcomes = outcomes_of(DATA.arm, DATA.failed, age=DATA.age, site=DATA.site)
    row = risk_difference(outcomes, adjust=adjust, link=link).row("risk_difference", "b")
    assert [row.estimate, row.se] == pytest.approx(R[key], abs=1e-6)


def test_the_adjusted_variance_is_that_of_the_jackknife():
    def row(rows):
        part = DATA.iloc[rows].reset_index()
        return risk_difference(outcomes_of(part.arm, part.failed, age=part.age), adjust=["age"]).row(
            "risk_ratio", "c"
        )

    everyone = np.arange(len(DATA))
    left_out = np.log([row(everyone != index).estimate for index in everyone])
    assert row(everyone).se == pytest.approx(np.sqrt(left_out.var() * (len(DATA) - 1)), rel=0.06)


def test_an_identity_link_that_leaves_the_unit_interval_fails_by_name():
    x = np.arange(40.0)
    with pytest.raises(tb.AnalysisError, match="identity-link"):
        risk_difference(outcomes_of(np.arange(40) % 2, x > 25, x=x), adjust=["x"], link="identity")


def test_the_verdict_compares_the_upper_limit_with_the_margin():
    outcomes = counts(50, 500, 52, 500)
    upper = risk_difference(outcomes).row("risk_difference").upper
    verdicts = [
        risk_difference(outcomes, margin=m).row("risk_difference").verdict
        for m in (upper + 1e-9, upper, None)
    ]
    assert verdicts == ["non-inferior", "non-inferiority not shown", ""]


def test_no_events_give_stated_results_and_no_false_verdict():
    result = risk_difference(counts(0, 10, 0, 10), margin=0.06, interval="wald")
    assert result.row("risk_difference").verdict == "non-inferiority not shown"
    assert "Not estimable" in result.row("risk_ratio").note
    assert "collapses" in result.warnings[-1]
    assert result.row("risk", "a").upper == pytest.approx(0.27753, abs=1e-5)


@pytest.mark.parametrize(("size", "shown"), [(25, False), (250, True)])
def test_one_arm_without_events_is_non_inferior_only_if_it_is_large_enough(size, shown):
    """With no failure in 25 patients, the true risk could be 13%."""
    row = risk_difference(counts(1, size, 0, size), margin=0.06, interval="wald").row("risk_difference")
    assert row.upper < 0.04
    assert (row.verdict == "non-inferior", "too narrow" not in row.note) == (shown, shown)


def test_an_arm_without_events_is_exactly_zero_when_adjusted():
    result = risk_difference(
        outcomes_of(DATA.arm, DATA.failed * (DATA.arm != 1), age=DATA.age), adjust=["age"]
    )
    assert result.row("risk", "b").estimate == 0
    assert np.isnan(result.row("risk_ratio", "b").estimate) and np.isfinite(result.row("risk_ratio", "c").se)
    assert any("perfectly" in warning for warning in result.warnings)


def test_a_single_patient_and_idle_covariates_are_named():
    assert any("single patient" in warning for warning in risk_difference(counts(3, 10, 1, 1)).warnings)
    outcomes = outcomes_of(
        DATA.arm, DATA.failed, age=DATA.age, twice=2 * DATA.age, same="x", group=DATA.arm == 1
    )
    result = risk_difference(outcomes, adjust=["age", "twice", "same", "group", "age"])
    assert [
        name in text for name, text in zip(["twice", "same", "group", "age"], result.warnings, strict=True)
    ] == [True] * 4
    pd.testing.assert_frame_equal(result.table, risk_difference(outcomes, adjust=["age"]).table)


def test_rubins_rules_agree_with_mice():
    want = R["rubin"]
    pooled = pool(np.array(want["q"]), np.array(want["u"]), complete_df=40)
    got = [pooled.estimate, pooled.se**2, pooled.df, pooled.fmi]
    assert got == pytest.approx([want[key] for key in ("estimate", "total", "df", "fmi")], rel=1e-8)


def test_pooled_chi_squared_tests_hold_their_level():
    generator = np.random.default_rng(3)
    share = (
        0.3  # of the information is missing, so the estimate from what was seen has variance 1 / (1 - share)
    )
    seen = generator.normal(size=(2000, 1, 2)) / np.sqrt(1 - share)
    statistics = ((seen + generator.normal(size=(2000, 20, 2)) * np.sqrt(share / (1 - share))) ** 2).sum(
        axis=2
    )
    assert np.mean([pool_chi_squared(row, 2)[1] < 0.05 for row in statistics]) == pytest.approx(
        0.05, abs=0.02
    )


def test_ratios_pool_on_the_log_scale_and_keep_imputations_without_events():
    result = risk_difference(counts([10, 10], 100, [5, 20], 100))
    assert result.row("risk_ratio").estimate == pytest.approx(1)
    assert result.row("risk_difference").mc_error == pytest.approx(0.075)
    assert "needs about" in result.warnings[-1]
    row = risk_difference(counts([10, 10], 100, [0, 4], 100)).row("risk_ratio")
    assert row.estimate == pytest.approx(0.2) and "pooled risks" in row.note


def test_the_imputations_needed_follow_the_wanted_error():
    pooling = risk_difference(counts([10, 10], 100, [5, 20], 100), wanted_mc_error=0.007).diagnostics[
        "pooling"
    ]
    assert pooling.set_index("measure").loc["risk_difference", "imputations_needed"] == np.ceil(
        0.01125 / 0.007**2
    )


def test_a_verdict_that_another_seed_could_change_has_a_warning():
    def warned(result):
        return [text.split(", so")[0] for text in result.warnings if "another seed" in text]

    near, far = (counts([100] * 4, 400, np.array([-6, -2, 2, 6]) + other, 400) for other in (128, 200))
    row = risk_difference(near).row("risk_difference")
    assert abs(row.lower) < row.mc_error
    assert warned(risk_difference(near)) == [
        f"The lower limit for '{row.arm}' is within two Monte Carlo errors of 0"
    ]
    assert warned(risk_difference(near, margin=row.upper + 0.001))[0].endswith("of the margin")
    assert not warned(risk_difference(near, margin=0.3)) and not warned(risk_difference(far))
    assert not warned(risk_difference(counts(100, 400, 125, 400)))  # nothing is drawn

    result = tb.example("sdtm").result("twofold")
    row = result.row("hazard_ratio")
    assert abs(np.log(row.lower)) < row.mc_error
    assert warned(result) == ["The lower limit for 'Intensified' is within two Monte Carlo errors of 1"]

    # An early window has no verdict to change.
    windows = tb.example("phase3").result("windows_imputed")
    early = windows.table.query("measure == 'risk_difference' and time == 8 and arm == 'isoniazid'").iloc[0]
    assert abs(early["upper"]) < early["mc_error"] and not warned(windows)
