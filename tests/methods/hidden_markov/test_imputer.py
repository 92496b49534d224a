"""The hidden Markov imputer against msm, statsmodels and simulated trials, and on awkward data."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from scipy.linalg import expm
from scipy.special import logit

import tbkit as tb
from tbkit.core.errors import AnalysisError, InputError
from tbkit.methods.hidden_markov import model
from tbkit.methods.hidden_markov.shape import TIME_MODELS
from tbkit.numerics import two_state_fit
from tests.core_helpers import trial_of, typed_records

MSM = json.loads((Path(__file__).parents[2] / "reference" / "r" / "hmm.json").read_text())
VISITS = np.array([0, 1, 2, 4, 6, 8, 12, 18, 26.0])
LIMITS = ["estimate", "lower", "upper"]
PLAIN = {"sensitivity": 1, "specificity": 1}


def hmm(trial, **options):
    quick = {"imputations": 2, "compare_models": False, "compare_twofold": False}
    return tb.impute.hmm(trial, **quick | options)


def steady(time, arm):
    return 0.03 * 1.5**arm, 0.2 * 1.25**arm


def simulate(size, intensities=steady, visits=VISITS, accuracy=(0.97, 0.92), seed=1, arms=2):
    """Complete results and arms. `intensities(time, arm)` are those of leaving states 0 and 1."""
    generator, arm = np.random.default_rng(seed), np.arange(size) % arms
    states = [(generator.random(size) < 0.85).astype(int)]
    for time, width in zip(visits, np.diff(visits), strict=False):
        rates = [intensities(time, index) for index in range(arms)]
        moves = np.array([expm(width * np.array([[-up, up], [down, -down]])) for up, down in rates])
        states.append((generator.random(size) < moves[arm, states[-1], 1]).astype(int))
    positive = np.where(np.transpose(states), accuracy[1], 1 - accuracy[0])
    return (generator.random(positive.shape) < positive).astype(np.int8), arm


def with_gaps(results, arm, visits=VISITS, share=0.15, **covariates):
    gaps = np.random.default_rng(2).random(results.shape) < share
    return trial_of(np.where(gaps, -1, results), arm, visits, **covariates)


def model_of(imputed):
    return imputed.diagnostics["model"].set_index("measure")


@pytest.fixture(scope="module")
def trial():
    return with_gaps(*simulate(300), weight=np.random.default_rng(3).normal(55, 8, 300).round())


@pytest.fixture(scope="module")
def msm_trial():
    cultures = [["X-+".index(symbol) - 1 for symbol in record] for record in MSM["records"]]
    return trial_of(cultures, MSM["arm"], MSM["weeks"], age=MSM["age"])


@pytest.mark.parametrize(
    ("name", "options"), [("hidden", {"time": "linear"}), ("plain", {"time": "constant", **PLAIN})]
)
def test_estimates_and_intervals_equal_msm(msm_trial, name, options):
    imputed, theirs = hmm(msm_trial, covariates=["age"], **options), MSM[name]
    ours = model_of(imputed)["estimate"]
    deviance = ours["minus2loglik"]
    if name == "plain":  # msm's plain model is conditional on the first result
        first = np.bincount(msm_trial.cultures[:, 0])
        deviance += 2 * first @ np.log(first / first.sum())
    assert deviance == pytest.approx(theirs["minus2loglik"], abs=1e-3)
    ratios = imputed.diagnostics["hazard_ratios"].set_index("term")
    for term, covariate in [("b against a", "arm"), ("age, per unit", "age")]:
        expected = np.array(theirs["hazard_ratios"][covariate])
        assert ratios.loc[term, LIMITS].to_numpy() == pytest.approx(expected, rel=2e-3)
    rows = imputed.diagnostics["intensities"].query("arm == 'b' and start == 4")
    assert rows[LIMITS].to_numpy() == pytest.approx(np.array(theirs["intensities"]), rel=2e-3)
    if name == "hidden":
        accuracy = model_of(imputed).loc[["sensitivity", "specificity"]]
        assert accuracy["estimate"].tolist() == pytest.approx(theirs["accuracy"], abs=1e-4)
        assert accuracy["se"].tolist() == pytest.approx(theirs["accuracy_se"], rel=2e-3)
        smoothed = imputed.diagnostics["smoothed"].to_numpy()[:40]
        assert smoothed == pytest.approx(np.array(theirs["smoothed"]), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "log_conversion"),
    [
        ({"time": "constant"}, lambda t, arm: 0),
        ({"time": "linear"}, lambda t, arm: -0.06 * t),
        ({"time": "piecewise", "knots": [4], "interaction": True}, lambda t, arm: (t >= 4) * (0.6 - arm)),
        ({"time": "linear_spline", "knots": [4]}, lambda t, arm: 0.2 * t - 0.3 * max(t - 4, 0)),
        ({"time": "restricted_cubic_spline", "knots": [1, 4, 12]}, lambda t, arm: -0.06 * t),
        ({"time": "fractional_polynomial", "powers": [0]}, lambda t, arm: -0.3 * np.log(t + 1)),
    ],
)
def test_known_parameters_are_recovered(options, log_conversion):
    def intensities(time, arm):
        return steady(time, arm) * np.exp([0, log_conversion(time, arm)])

    imputed = hmm(with_gaps(*simulate(10_000, intensities)), sampling="viterbi", **options)
    model, table = model_of(imputed), imputed.diagnostics["intensities"]
    for name, truth in {"sensitivity": 0.92, "specificity": 0.97, "initial": 0.85}.items():
        assert abs(model.at[name, "estimate"] - truth) < 3.5 * model.at[name, "se"] < 0.03
    truth = [intensities(time, arm)[state] for state in (0, 1) for arm in (0, 1) for time in VISITS[:-1]]
    assert (np.abs(np.log(table["estimate"] / truth)) < 3.5 * table["se"]).all()
    assert table["se"].median() < 0.1
    assert imputed.diagnostics["checks"]["passed"].all()


def test_imputation_removes_the_bias_of_dropout_after_a_positive():
    results, arm = simulate(6000)
    leaves = np.random.default_rng(4).random(results.shape) < np.where(results, 0.35, 0.01)
    lost = np.pad(np.maximum.accumulate(leaves, axis=1)[:, :-1], ((0, 0), (1, 0)))
    trial, endpoint = trial_of(np.where(lost, -1, results), arm, VISITS), tb.endpoints.SustainedConversion()

    def mean_time(imputed):
        return endpoint.derive(imputed).time.mean()

    truth = mean_time(tb.Imputed(trial, results[None], "truth", ""))
    paths, alone = (hmm(trial, time="constant", imputations=10, sampling=way) for way in ("path", "visit"))
    assert results[:, 2].mean() - results[~lost[:, 2], 2].mean() > 0.08
    assert paths.cultures.mean(axis=(0, 1)) == pytest.approx(results.mean(axis=0), abs=0.02)
    assert mean_time(paths) == pytest.approx(truth, abs=0.4)
    assert paths.diagnostics["checks"]["passed"].all()

    def changes(cultures):
        return np.diff(cultures).astype(bool)[..., lost[:, :-1]].mean()

    assert changes(paths.cultures) == pytest.approx(changes(results), abs=0.015)
    assert changes(alone.cultures) > changes(results) + 0.05
    assert any("drawn alone" in warning for warning in alone.warnings)


def test_a_stray_positive_is_told_from_a_relapse():
    results, arm = simulate(600, lambda time, arm: (0.005, 0.2))
    results[:2] = [[1, 0, 0, 0, 1, 0, 0, 0, -1], [1, 0, 0, 0, 1, 1, -1, 1, 1]]
    imputed = hmm(trial_of(results, arm, VISITS), time="constant", sampling="viterbi")
    stray, relapse = imputed.diagnostics["smoothed"]["6"][:2]
    assert stray < 0.5 < relapse
    assert imputed.cultures[:, :2].tolist() == [[[1, 0, 0, 0, 1, 0, 0, 0, 0], [1, 0, 0, 0, 1, 1, 1, 1, 1]]]
    assert any("too narrow" in warning for warning in imputed.warnings)


def test_imputations_vary_with_the_parameters():
    """Twenty patients fix a chance that then decides 2,000 results, so those must vary together."""
    trial = tb.Trial.from_records(["+-"] * 10 + ["++"] * 10 + ["--"] * 500 + ["-+"] * 10 + ["+X"] * 2000)
    shares = hmm(trial, time="constant", imputations=200, **PLAIN).cultures[:, 530:, 1].mean(axis=1)
    assert shares.mean() == pytest.approx(0.5, abs=0.04)
    assert shares.std() == pytest.approx(np.sqrt(0.25 / 21), rel=0.2)  # that of Beta(10, 10)


def test_delta_is_a_log_odds_ratio_for_a_lone_missing_result():
    results, arm = simulate(4000)
    alike = (results[:, :4] == 1).all(axis=1) & (results[:, 5:] == 0).all(axis=1) & (arm == 0)
    results[alike, 4] = -1
    imputed = hmm(trial_of(results, arm, VISITS), time="constant", imputations=60)
    before, after = (tb.impute.shift(imputed, delta).cultures[:, alike, 4] for delta in (0, 1))
    assert (after >= before).all()
    assert logit(after.mean()) - logit(before.mean()) == pytest.approx(1, abs=0.12)
    assert ((imputed.thresholds < 0) == imputed.cultures).all()


@pytest.mark.parametrize("name", ["phase2", "phase3"])
def test_the_rivals_short_cuts_reach_the_summits_that_full_climbs_do(name, monkeypatch):
    study = tb.example(name)
    trial = study.job(study.primary.name).trial
    trial = trial.subset(np.arange(len(trial)) % 4 == 0) if len(trial) > 500 else trial
    quick = hmm(trial, compare_models=True).diagnostics["time_models"]
    monkeypatch.setattr(
        model, "maximise", lambda likelihood, starts=3, **_: two_state_fit.maximise(likelihood, starts)
    )
    full = hmm(trial, compare_models=True).diagnostics["time_models"]
    pd.testing.assert_frame_equal(quick, full, rtol=0, atol=2e-3)


def test_the_checks_catch_a_wrong_time_model_and_aic_finds_the_right_one():
    trial = with_gaps(*simulate(800, lambda time, arm: (0.02, 0.5 if 4 <= time < 8 else 0.08)))
    wrong = hmm(trial, time="constant")
    assert not wrong.diagnostics["checks"].set_index("check").at["prevalence", "passed"]
    assert "checks of fit" in wrong.warnings[0] and "may be biased" in wrong.warnings[0]

    right = hmm(trial, knots=[4, 8], compare_models=True, compare_twofold=True)
    table = right.diagnostics["time_models"]
    assert right.diagnostics["checks"]["passed"].all()
    assert tuple(table["time"].unique()) == TIME_MODELS
    assert table.at[table["aic"].idxmin(), "used"] and table["used"].sum() == 1
    assert table["minus2loglik"][0] == pytest.approx(model_of(wrong).at["minus2loglik", "estimate"])
    assert table["aic"][0] == pytest.approx(table["minus2loglik"][0] + 2 * 7)
    assert (table.groupby("time")["minus2loglik"].diff().dropna() < 0).all()  # an interaction can only help
    assert (right.cultures == hmm(trial, knots=[4, 8]).cultures).all()

    row = right.diagnostics["transitions"].query("direction == 'positive to negative' and arm == 'b'").iloc[3]
    pairs = trial.cultures[(trial.arm == 1) & (trial.cultures[:, 3] == 1) & (trial.cultures[:, 4] >= 0), 4]
    assert (row["pairs"], row["raw"]) == (len(pairs), pytest.approx(1 - pairs.mean()))
    assert [row["model"], row["twofold"]] == pytest.approx([row["raw"]] * 2, abs=0.08)
    prevalence = right.diagnostics["prevalence"]
    assert prevalence["observed"][2] == np.mean([x for x in trial.cultures[trial.arm == 0, 2] if x >= 0])
    assert np.abs(prevalence["expected"] - prevalence["completed"]).max() < 0.06


def test_the_checks_catch_data_that_are_not_markov():
    """Some patients relapse again and again, and the others hardly ever."""
    results, frail = simulate(3000, lambda time, frail: (0.3 if frail else 0.005, 0.3))
    imputed = hmm(with_gaps(results, 0 * frail), time="constant")
    assert not imputed.diagnostics["checks"].set_index("check")["passed"][["two_back", "history"]].any()
    assert "not Markov" in imputed.warnings[0]


def test_the_regressions_on_earlier_results_equal_statsmodels():
    trial = with_gaps(*simulate(1500))
    tables = hmm(trial, time="constant").diagnostics
    three = trial.cultures[trial.arm == 1, 3:6]
    three = three[(three >= 0).all(axis=1)]
    fit = sm.Logit(three[:, 2], sm.add_constant(three[:, [1, 0]])).fit(disp=0)
    rows = tables["markov"].query("arm == 'b' and time == 8")
    expected = np.exp(np.c_[fit.params, fit.conf_int()])[1:]
    assert rows[["odds_ratio", "lower", "upper"]].to_numpy() == pytest.approx(expected, rel=1e-5)
    assert tables["last_visit"]["time"].iloc[-1] == 18

    strata = []
    for arm, visit, last in np.ndindex(2, len(VISITS) - 2, 2):
        three = trial.cultures[trial.arm == arm, visit : visit + 3]
        three = three[(three >= 0).all(axis=1) & (three[:, 1] == last)]
        strata.append(np.bincount(2 * three[:, 0] + three[:, 2], minlength=4).reshape(2, 2))
    test = tables["checks"].set_index("check").loc["results_markov"]
    assert test["statistic"] == pytest.approx(sm.stats.StratifiedTable(strata).test_null_odds().statistic)
    assert test["p_value"] < 0.001 and tables["checks"]["passed"].all()  # misclassification alone does this


@pytest.mark.parametrize("time", TIME_MODELS)
def test_units_of_time_and_of_a_covariate_change_nothing(trial, time):
    knots = np.array([2, 6, 12] if "spline" in time or time == "piecewise" else [])
    options = {"time": time, "covariates": ["weight"], "powers": [0, 1] * (time == "fractional_polynomial")}
    rescaled = replace(trial, visits=7 * trial.visits, patients=1000 * trial.patients)
    weeks, days = hmm(trial, knots=knots, **options), hmm(rescaled, knots=7 * knots, **options)
    pd.testing.assert_frame_equal(model_of(weeks), model_of(days), rtol=1e-4)
    assert (weeks.cultures == days.cultures).all()
    weekly, daily = (fit.diagnostics["intensities"].query("note == ''")[LIMITS] for fit in (weeks, days))
    pd.testing.assert_frame_equal(weekly, 7 * daily, rtol=1e-3)
    kilos, grams = (fit.diagnostics["hazard_ratios"]["estimate"].iloc[-1] for fit in (weeks, days))
    assert grams**1000 == pytest.approx(kilos)


def test_seeds_fix_each_imputation(trial):
    three = hmm(trial, time="constant", imputations=3, seed=5).cultures
    assert (hmm(trial, time="constant", seed=5).cultures == three[:2]).all()
    assert (hmm(trial, time="constant", seed=6).cultures != three[:2]).any()


def test_200_visits_and_a_patient_with_no_result():
    visits = np.arange(200.0)
    results, arm = simulate(40, lambda time, arm: (0.1, 0.1), visits)
    results[0] = -1
    imputed = hmm(with_gaps(results, arm, visits), time="constant")
    assert (imputed.cultures >= 0).all() and "having no scheduled result: 1 patient" in " ".join(
        imputed.notes
    )
    assert model_of(imputed).at["sensitivity", "estimate"] == pytest.approx(0.92, abs=0.03)
    assert imputed.diagnostics["smoothed"].iloc[0, 0] == pytest.approx(
        model_of(imputed).at["initial", "estimate"]
    )
    assert imputed.diagnostics["smoothed"].iloc[0, -1] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": [4, 30]}, "knot 30 is outside the schedule"),
        ({"knots": [0]}, "knot 0 is outside"),
        ({"knots": [float("nan")]}, "knot nan is outside"),
        ({"knots": [4, 4]}, "repeats a knot"),
        ({"knots": [9, 11]}, "piece from week 9 to 11, so it can hold no transition"),
        ({"knots": [20]}, "piece from week 20 to 26"),
        ({"time": "linear_spline", "knots": [20]}, "cannot fix every term"),
        ({"time": "restricted_cubic_spline", "knots": [4, 8]}, "three or more"),
        ({"time": "linear", "knots": [4]}, "has no knots"),
        ({"time": "piecwise"}, "Did you mean 'piecewise'"),
        ({"powers": [1]}, "is for `time: fractional_polynomial`"),
        ({"time": "fractional_polynomial", "powers": [4]}, "one or two of"),
        ({"time": "constant", "interaction": True}, "`interaction` needs"),
        ({"sensitivity": 95}, "above 0.5 and at most 1"),
        ({"specificity": 0.5}, "above 0.5 and at most 1"),
        ({"sampling": "paths"}, "Did you mean 'path'"),
        ({"imputations": 1}, "2 or more"),
        ({"covariates": ["wieght"]}, "Did you mean 'weight'"),
    ],
)
def test_bad_options_are_named(trial, options, message):
    with pytest.raises(InputError, match=message):
        hmm(trial, **options)


def test_one_result_per_patient_is_refused():
    with pytest.raises(InputError, match="one result per patient"):
        hmm(tb.Trial.from_records(["+", "-", "X"]))


def test_a_piece_with_no_transition_gets_no_interval():
    results, arm = simulate(300, lambda time, arm: (0.05 * (time < 8), 0.2), accuracy=(1, 1))
    imputed = hmm(with_gaps(results, arm), knots=[8], **PLAIN)
    table = imputed.diagnostics["intensities"]
    empty = (table["direction"] == "negative to positive") & (table["start"] >= 8)
    assert table["upper"].isna().equals(empty)
    assert "was seen for: negative to positive, week 8 to 26" in " ".join(imputed.warnings)
    assert imputed.diagnostics["hazard_ratios"]["upper"].isna().tolist() == [False, True, False, False]
    # The draws must not stray to intensities that the data rule out.
    many = hmm(with_gaps(results, arm), knots=[8], imputations=40, **PLAIN).cultures
    assert ((many[..., 5:-1] == 0) & (many[..., 6:] == 1)).mean(axis=(1, 2)).max() < 0.01


def test_an_estimate_on_a_boundary_gets_no_interval():
    results, arm = simulate(400, lambda time, arm: (0, 0.15), accuracy=(1, 1))
    imputed = hmm(with_gaps(results, arm), time="constant")
    rows = model_of(imputed).loc[["sensitivity", "specificity"]]
    assert rows["lower"].isna().all() and rows["note"].str.contains("boundary").all()
    said = " ".join(imputed.warnings)
    assert (
        "on a boundary: the sensitivity is 1, the specificity is 1" in said
        and "not positive definite" in said
    )


def test_fixing_an_accuracy_at_its_limit_raises_the_deviance_by_the_quantile():
    """These small trials give limits below 1, limits at 1, and fits with the other accuracy on its boundary."""
    limits = []
    for seed in range(8):
        trial = with_gaps(*simulate(150, accuracy=(0.985, 0.95), seed=seed))
        model = model_of(hmm(trial, time="constant"))
        for name in ("sensitivity", "specificity"):
            limits += model.loc[name, ["lower", "upper"]].tolist()
            for limit in filter(np.isfinite, limits[-2:]):
                fixed = model_of(hmm(trial, time="constant", **{name: limit}))
                rise = (fixed["estimate"] - model["estimate"])["minus2loglik"]
                assert rise < 3.8415 if limit == 1 else rise == pytest.approx(3.8415, abs=0.02)
    assert 1 in limits and np.isnan(limits).any() and np.isfinite(limits).sum() > 20


def test_a_ridge_is_refused():
    """Two visits give three free cells for five parameters."""
    trial = tb.Trial.from_records(["++"] * 40 + ["+-"] * 30 + ["-+"] * 10 + ["--"] * 20 + ["+X"] * 5)
    with pytest.raises(AnalysisError, match="not positive definite: the data cannot tell"):
        hmm(trial, time="constant")
    assert not model_of(hmm(trial, time="constant", **PLAIN))["note"].str.contains("no interval").any()


def test_no_convergence_is_an_error(trial, monkeypatch):
    monkeypatch.setattr(two_state_fit, "_ITERATIONS", 2)
    with pytest.raises(AnalysisError, match="did not converge"):
        hmm(trial)


def test_an_arm_without_follow_up_is_refused():
    with pytest.raises(AnalysisError, match="'new' has no result after the first visit"):
        hmm(tb.Trial.from_records({"old": ["++--", "+-+-"], "new": ["+XXX"]}), time="constant")


def test_entry_on_a_positive_result_gets_a_warning(trial):
    entered = trial.subset(trial.cultures[:, 0] == 1)
    assert "condition of entry" in " ".join(hmm(entered, time="constant").warnings)
    assert "condition of entry" not in " ".join(hmm(trial, time="constant").warnings)


def test_an_incomplete_covariate_is_refused(trial):
    with pytest.raises(AnalysisError, match="'weight' is missing for"):
        hmm(replace(trial, patients=trial.patients.where(trial.patients > 45)), covariates=["weight"])


@settings(max_examples=15)
@given(typed_records())
def test_tiny_trials_are_filled_with_a_warning_or_refused(records):
    trial = tb.Trial.from_records(records)
    try:
        imputed = hmm(trial, time="constant")
    except AnalysisError as error:
        assert "Use a simpler" in str(error) or "no result" in str(error)
    else:
        assert imputed.warnings
        assert (imputed.cultures[:, trial.missing] >= 0).all()
        assert (imputed.cultures[:, ~trial.missing] == trial.cultures[~trial.missing]).all()
