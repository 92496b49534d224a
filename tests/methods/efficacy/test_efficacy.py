"""The estimates of an efficacy study. tests/reference/efficacy holds the values of survival and cmprsk."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from scipy.special import expit

import tbkit as tb
from tbkit.core.assets import EXAMPLES
from tbkit.methods.efficacy.groups import by_site
from tbkit.numerics.recurrence import draw_coefficients
from tbkit.simulate.efficacy import Cohort, draw, example_text

pytestmark = pytest.mark.filterwarnings("ignore::tbkit.TbkitWarning")
MODELS = ("fcs", "ipw", "gcomp", "doubly_robust")
OLD, NEW, UNKNOWN = "recrudescence", "new infection", "indeterminate"


def trial_of(*kinds, **keys):
    """Each kind is a count, a class, a day, and optionally a genotype, a drug and a site."""
    names = ["outcome", "day", "pcr", "drug", "site"]
    rows = [
        {"drug": "A", "site": "S", "pcr": None} | dict(zip(names, row, strict=False))
        for count, *row in kinds
        for _ in range(count)
    ]
    frame = pd.DataFrame(rows).rename_axis("id").reset_index()
    usual = {
        "id": "id",
        "outcome": "outcome",
        "last_day": "day",
        "genotype": "pcr",
        "arm": "drug",
        "follow_up": 28,
    }
    return tb.Trial.from_outcomes(frame, **usual | keys)


def efficacy(trial, **keys):
    return tb.estimate.efficacy(trial, **keys).row("efficacy")


@pytest.mark.parametrize("method", MODELS)
def test_indeterminates_are_shared_among_the_late_failures_alone(method):
    trial = trial_of((64, "ACPR", 28), (8, "LPF", 28, OLD), (16, "LPF", 28, NEW), (12, "LPF", 28, UNKNOWN))
    row = efficacy(trial, method=method, imputations=4000)
    assert row.estimate == pytest.approx(0.88, abs=0.002 if method == "fcs" else 1e-6)
    # The risk is 0.36 x 1/3, from 100 patients and 24 typed failures.
    assert row.se == pytest.approx(np.sqrt(0.36 * 0.64 / 900 + 0.36**2 * (2 / 9) / 24), rel=0.03)


@pytest.mark.parametrize("method", MODELS)
def test_a_covariate_removes_the_bias_that_it_explains(method):
    frame = draw(1, [Cohort("S", "A", 28, 0.2, 0.1, 20_000)], indeterminate=0.7)
    keys = {"id": "patient", "outcome": "outcome", "last_day": "last_day", "genotype": "pcr"}
    trial = tb.Trial.from_outcomes(frame, **keys)
    row = efficacy(trial, method=method, covariates=["under_five"], imputations=20)
    assert (
        abs(row.estimate - 0.8) < 3 * row.se < efficacy(trial, method=method, imputations=20).estimate - 0.8
    )


@pytest.mark.parametrize("idle_terms", [0, 1])
def test_both_samplers_draw_from_the_posterior(idle_terms):
    """In a group so small that the normal approximation fails. A term of zeros changes only the sampler."""
    design = np.array([[1, -0.8, 0], [1, 0.2, 0], [1, 0, 0]])[:, : 2 + idle_terms]
    beta = draw_coefficients(
        design, np.array([1, 0, 0.5]), np.array([1, 6, 1]), np.random.default_rng(1), 10_000
    )
    a, b = np.meshgrid(*[np.linspace(-14, 14, 400)] * 2)
    early, late = expit(a - 0.8 * b), expit(a + 0.2 * b)
    density = early * (1 - late) ** 6 * np.sqrt(expit(a) * expit(-a)) * np.exp(-(a**2) / 50 - b**2 / 12.5)
    exact = [np.average(chance, weights=density) for chance in (early, late)]
    assert expit(beta @ design[:2].T).mean(axis=0) == pytest.approx(exact, abs=0.008)


def test_probabilities_give_the_mean_and_the_spread_of_every_draw():
    chances, days = [0.2, 0.9, 0.5], [14, 21, 21]
    others = [(20, "ACPR", 28), (1, "lost", 14), (1, "ETF", 2)]
    rows, weights = [], []
    for kinds in product((0, 1), repeat=3):
        rows.append(
            efficacy(
                trial_of(*others, *((1, "LPF", day, kind) for day, kind in zip(days, kinds, strict=True)))
            )
        )
        weights.append(np.prod(np.where(kinds, chances, 1 - np.array(chances))))
    values, errors = np.array([(row.estimate, row.se) for row in rows]).T
    row = efficacy(trial_of(*others, *((1, "LPF", *pair) for pair in zip(days, chances, strict=True))))
    assert row.estimate == pytest.approx(values @ weights)
    assert row.se**2 == pytest.approx((errors**2 + (values - row.estimate) ** 2) @ weights, rel=0.02)


PATIENTS = st.tuples(
    st.just(1),
    st.sampled_from(["ACPR", "LCF", "LPF", "lost"]),
    st.sampled_from([7, 14, 21, 28]),
    st.sampled_from([OLD, NEW, UNKNOWN]),
)


@given(st.lists(PATIENTS, min_size=1, max_size=25))
def test_any_study_agrees_with_lifelines_and_lies_between_the_extremes(kinds):
    trial = trial_of((1, "ACPR", 28), *kinds)
    known = tb.endpoints.Recurrence().derive(tb.impute.observed(trial)).to_frame().dropna(subset="event")
    assert efficacy(trial).estimate == pytest.approx(
        KaplanMeierFitter().fit(known["time"], known["event"]).predict(28)
    )
    low, high = (efficacy(trial, method=f"missing_{side}").estimate for side in ("positive", "negative"))
    for method in MODELS:
        row = efficacy(trial, method=method, imputations=5)
        assert 0 <= row.lower <= row.estimate <= row.upper <= 1
        assert method in ("ipw", "doubly_robust") or low - 1e-9 <= row.estimate <= high + 1e-9


def test_no_estimate_passes_a_groups_own_follow_up():
    kinds = [
        (20, "ACPR", 28, None, "A", "S"),
        (18, "ACPR", 42, None, "A", "T"),
        (2, "LPF", 35, OLD, "A", "T"),
    ]
    result = tb.estimate.efficacy(trial_of(*kinds, follow_up=None), subgroups=["site"])
    assert result.row("efficacy")[["time", "estimate"]].tolist() == [28, 1]
    rows = by_site(result, "efficacy")
    assert rows[["level", "time", "estimate"]].to_numpy().tolist() == [
        ["S", 28, 1],
        ["T", 28, 1],
        ["T", 42, 0.9],
    ]


def test_no_failure_or_a_sliver_of_one_keeps_a_sensible_interval():
    assert efficacy(trial_of((100, "ACPR", 28))).lower == pytest.approx(0.025**0.01)
    assert efficacy(trial_of((99, "ACPR", 28), (1, "LPF", 28, 0.02))).lower == pytest.approx(
        0.025**0.01, abs=0.002
    )


@pytest.mark.parametrize("method", MODELS)
def test_a_group_with_no_typed_failure_borrows_and_says_so(method):
    elsewhere = [
        (40, "ACPR", 28, None, "A", "T"),
        (1, "LPF", 28, OLD, "A", "T"),
        (4, "LPF", 28, NEW, "A", "T"),
    ]
    trial = trial_of((46, "ACPR", 28), (4, "LPF", 28, UNKNOWN), *elsewhere)
    result = tb.estimate.efficacy(trial, method=method, subgroups=["site"], imputations=2000)
    assert by_site(result, "efficacy")["estimate"].iloc[0] == pytest.approx(1 - 0.08 * 1.5 / 6, abs=0.003)
    assert any("no typed late failure" in text and "4 patients" in text for text in result.warnings)


@pytest.mark.parametrize("method", MODELS)
def test_indeterminates_widen_a_difference_though_no_typed_failure_is_a_recrudescence(method):
    def limits(kind):
        a = [(46, "ACPR", 28), (4, "LPF", 21, OLD)]
        b = [(42, "ACPR", 28, None, "B"), (2, "LPF", 21, NEW, "B"), (6, "LPF", 21, kind, "B")]
        result = tb.estimate.efficacy(trial_of(*a, *b, reference_arm="A"), method=method, imputations=500)
        return result.row("risk_difference")

    assert limits(NEW).upper + 0.03 < limits(UNKNOWN).upper < limits(OLD).upper


def test_drugs_are_compared_on_the_last_day_that_both_reach():
    a = [(900, "ACPR", 28), (100, "LCF", 14, OLD), (100, "lost", 7)]
    b = [(850, "ACPR", 42, None, "B"), (120, "LCF", 21, OLD, "B"), (30, "LCF", 35, OLD, "B")]
    trial = trial_of(*a, *b, follow_up={"A": 28, "B": 42}, reference_arm="A")
    row = tb.estimate.efficacy(trial, margin=0.05).row("risk_difference")
    assert (row.time, row.verdict) == (28, "non-inferior")
    assert [row.estimate, row.upper] == pytest.approx(
        [0.02, 0.02 + 1.959964 * np.sqrt((0.09 + 0.1056) / 1000)]
    )
    assert (
        tb.estimate.efficacy(trial, margin=0.04).row("risk_difference").verdict == "non-inferiority not shown"
    )
    with pytest.raises(tb.InputError, match="reference_arm"):
        tb.estimate.efficacy(trial_of(*a, *b), margin=0.05)


def test_the_tipping_points_are_where_completed_data_cross():
    start = [(170, "ACPR", 28), (10, "LPF", 28, OLD), (10, "LPF", 28, NEW)]
    tipped = tb.estimate.efficacy(trial_of(*start, (10, "LPF", 28, UNKNOWN), (20, "lost", 7)), tipping=True)
    (point,) = tipped.diagnostics["threshold_points"].itertuples()
    assert (point.efficacy, point.lost_risk) == pytest.approx((0.925, 0.075))
    assert point.tipping_risk == pytest.approx((22 - 15) / 20)  # 22 of the 220 must fail
    assert (point.best, point.worst) == pytest.approx((210 / 220, 180 / 220))
    assert "more than 35%" in point.sentence
    more = tb.estimate.efficacy(trial_of(*start, (60, "LPF", 28, UNKNOWN)), tipping=True)
    assert more.diagnostics["threshold_points"]["tipping_share"][0] == pytest.approx((25 - 10) / 60)


def test_an_uncorrected_result_is_called_so():
    result = tb.estimate.efficacy(trial_of((9, "ACPR", 28), (1, "LCF", 14), genotype=None))
    assert "Uncorrected" in repr(result) and result.table["note"].str.startswith("Uncorrected").all()
    assert result.row("efficacy").verdict == ""
    trial = trial_of((7, "ACPR", 28), (1, "LCF", 14), (2, "lost", 7), genotype=None)
    (said,) = tb.estimate.efficacy(trial, tipping=True).diagnostics["threshold_points"]["sentence"]
    assert "is 87.5%. It could be 70.0% to 90.0%" in said and "under" not in said  # no threshold judges it


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"method": "locf"}, "not a method for an efficacy study"),
        ({"method": "observed", "adjust": ["site"]}, "does not use `adjust`"),
        ({"method": "observed", "endpoint": "binary"}, "has the endpoint `recurrence`"),
        (
            {"method": "observed", "endpoint": {"type": "recurrence", "times": [63]}},
            "no follow-up goes past day 42",
        ),
    ],
)
def test_options_that_would_go_unused_are_refused(entry, message):
    with pytest.raises(tb.InputError, match=message):
        tb.example("efficacy").replace(analyses=[{"name": "a", **entry}])


def test_the_estimators_of_other_endpoints_refuse_an_efficacy_study():
    imputed = tb.impute.observed(trial_of((9, "ACPR", 28), (1, "LCF", 14, UNKNOWN)))
    with pytest.raises(tb.InputError, match="tb.estimate.efficacy"):
        tb.estimate.survival(tb.endpoints.Recurrence().derive(imputed))
    with pytest.raises(tb.InputError, match="tb.estimate.efficacy"):
        tb.estimate.risk_difference(tb.endpoints.Binary().derive(imputed))


def test_a_studys_imputed_data_are_those_behind_its_result():
    study = tb.example("efficacy")
    frame = study.job("imputed").endpoint.derive(study.imputed("imputed")).to_frame().query("arm == 'AL'")
    assert frame["event"].sum() / 200 == pytest.approx(study.result("imputed").row("efficacy", "AL").events)


def test_the_example_is_what_its_simulator_writes():
    assert example_text() == (EXAMPLES / "efficacy" / "patients.csv").read_text()


def test_a_printed_result_shows_a_site_that_the_whole_study_hides():
    good, bad = (99, "ACPR", 28, None, "A", "North"), (8, "ACPR", 28, None, "A", "South")
    result = tb.estimate.efficacy(trial_of(good, bad, (2, "LCF", 14, OLD, "A", "South")), subgroups=["site"])
    lines = {line.split()[0]: line for line in repr(result).splitlines() if " efficacy " in line}
    assert "meets the threshold" in lines["(all)"]
    assert "0.800000" in lines["South"] and "below the threshold" in lines["South"]
