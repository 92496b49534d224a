"""The tilt analysis, against statsmodels with whole-record likelihoods, and against known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import tbkit as tb
from tbkit.methods.tilt.estimator import TiltFits
from tbkit.methods.tilt.sets import make_plan
from tests.core_helpers import markov_records, trial_of
from tests.methods.tilt import truth as tilt_truth

tilt, car = tb.estimate.tilt, tb.estimate.car
QUICK = {"resamples": 0, "grid": ()}
HISTORY = "previous_missing + previous_negative + previous_smear_missing + previous_smear_negative"
PAPER = {
    "missing": f"0 + C(visit) + C(visit):cavity + {HISTORY} + arm",
    "culture": f"0 + C(visit) + {HISTORY} + arm + cavity",
    "smear": f"0 + C(visit) + missing + negative + negative:cavity + {HISTORY} + arm + cavity",
}


@pytest.fixture(scope="module")
def trial():
    return tilt_truth.draw_trial((150, 170), np.random.default_rng(1))


@pytest.fixture(scope="module")
def fits(trial):
    return TiltFits(make_plan(trial, None, ["cavity"], 199, 5, 0.95))


@pytest.fixture(scope="module")
def result(trial):
    return tilt(trial, adjust=["cavity"], resamples=199, seed=5)


def curves(result):
    return result.diagnostics["curves"]["estimate"].to_numpy()


def long_table(cultures, smears, arm, cavity):
    before = [np.pad(results, ((0, 0), (1, 0)), constant_values=1)[:, :-1] for results in (cultures, smears)]
    columns = {
        "visit": np.arange(cultures.shape[1]),
        "arm": arm[:, None],
        "cavity": cavity[:, None],
        "missing": cultures == -1,
        "negative": cultures == 0,
        "smear_seen": smears >= 0,
        "smear_negative": smears == 0,
        "previous_missing": before[0] == -1,
        "previous_negative": before[0] == 0,
        "previous_smear_missing": before[1] == -1,
        "previous_smear_negative": before[1] == 0,
    }
    return pd.DataFrame(
        {name: np.broadcast_to(v, cultures.shape).ravel() for name, v in columns.items()}, dtype=float
    )


@pytest.fixture(scope="module")
def peer(trial):
    """For each model: statsmodels' fit, its response, and the query that picks its rows."""
    import statsmodels.formula.api as smf

    table = long_table(trial.cultures, trial.smears, trial.arm, trial.patients["cavity"].to_numpy())
    parts = {
        "missing": ("missing", "visit >= 0"),
        "culture": ("negative", "missing == 0"),
        "smear": ("smear_negative", "smear_seen == 1"),
    }
    return {
        name: (smf.logit(f"{response} ~ {PAPER[name]}", table.query(rows)).fit(disp=False), response, rows)
        for name, (response, rows) in parts.items()
    }


def test_the_coefficients_are_those_of_statsmodels(result, peer):
    for name, rows in result.diagnostics["coefficients"].groupby("model"):
        expected = peer[name][0].params
        assert np.sort(np.log(rows["estimate"])) == pytest.approx(np.sort(expected), abs=1e-3)
        named = np.log(rows.set_index("term")["estimate"])
        assert named["arm = new"] == pytest.approx(expected["arm"], abs=1e-3)
        assert named["previous smear missing"] == pytest.approx(expected["previous_smear_missing"], abs=1e-3)


def test_the_fitted_shares_are_those_of_statsmodels(result, peer):
    for name, rows in result.diagnostics["fit"].groupby("model"):
        fit, response, _ = peer[name]
        expected = fit.model.data.frame.assign(fitted=fit.predict()).groupby(["arm", "visit"]).mean()
        assert rows["fitted"].to_numpy() == pytest.approx(expected["fitted"].to_numpy(), abs=1e-4)
        assert rows["observed"].to_numpy() == pytest.approx(expected[response].to_numpy())


def test_the_benchmark_compares_the_likelihoods_of_whole_records(trial, result, peer):
    gaps = result.diagnostics["gaps"]
    row, visit = gaps["row"].to_numpy(), gaps["time"].to_numpy(int)[:, None] - 1
    heights = []
    for supposed in (1, 0):
        position = np.arange(8)
        cultures = np.where(position < visit, trial.cultures[row], np.where(position == visit, supposed, 0))
        table = long_table(
            cultures, trial.smears[row], trial.arm[row], trial.patients["cavity"].to_numpy()[row]
        )
        total = 0
        for fit, response, rows in peer.values():
            chance = fit.predict(table)
            total += np.log(np.where(table[response], chance, 1 - chance)) * table.eval(rows).to_numpy()
        heights.append(total.reshape(-1, 8).sum(axis=1))
    assert expit(gaps["log_odds"].to_numpy()) == pytest.approx(expit(heights[0] - heights[1]), abs=1e-4)


@pytest.mark.parametrize("alpha", [0, 1.5])
def test_the_curves_are_unbiased_where_the_assumption_holds(alpha):
    table = tilt_truth.bias(100, 200, alpha, np.random.default_rng(2015), population=200_000)
    assert (table["bias"].abs() < 3 * table["mc_error"]).all()
    assert table["mc_error"].max() < 0.005


def test_an_arm_is_the_standardised_mean_of_its_patients(trial, fits):
    moved, cavity = fits.result({"new": 1.0}), trial.patients["cavity"]
    chances = pd.DataFrame(
        {name: tb.estimate.coarsening_set(trial, name, moved, 1.0)["chance"] for name in cavity.index[150:]}
    ).T
    assert chances.sum(axis=1).to_numpy() == pytest.approx(1)
    mixed = cavity.value_counts(normalize=True) @ chances.groupby(cavity).mean()
    assert curves(moved)[8:] == pytest.approx(mixed.cumsum()[:-1].to_numpy())


def test_a_resample_is_the_analysis_of_the_patients_drawn(trial):
    plan = make_plan(trial, None, ["cavity"], 39, 3, 0.95)
    counts = list(plan.counts(1))[1].astype(int)
    assert (counts[:, :150].sum(axis=1) == 150).all()
    again = []
    for drawn in (np.repeat(np.arange(len(trial)), row) for row in counts):
        cavity = trial.patients["cavity"].to_numpy()[drawn]
        copy = trial_of(trial.cultures[drawn], trial.arm[drawn], smears=trial.smears[drawn], cavity=cavity)
        again.append(tilt(copy, alpha=1, adjust=["cavity"], **QUICK).row("odds_ratio").estimate)
    row = TiltFits(plan).result(1).row("odds_ratio")
    assert [row.lower, row.upper] == pytest.approx([min(again), max(again)], rel=1e-3)
    assert row.se == pytest.approx(np.log(again).std(ddof=1), rel=1e-3)


def test_a_fully_observed_trial_does_not_depend_on_alpha():
    whole = trial_of(markov_records(np.random.default_rng(0), 80, 5), np.arange(80) % 2)
    results = [tilt(whole, alpha=alpha, resamples=39, grid=[-3, 3]) for alpha in (0, -700, 2)]
    for other in results[1:]:
        pd.testing.assert_frame_equal(other.table, results[0].table)
    assert results[0].diagnostics["surface"].groupby("measure")["estimate"].nunique().tolist() == [1, 1]
    assert curves(car(whole, resamples=0)) == pytest.approx(curves(results[0]))
    survival = tb.estimate.survival(tb.endpoints.SustainedConversion().derive(tb.impute.observed(whole)))
    assert results[0].row("rmst_difference").estimate == pytest.approx(
        survival.row("rmst_difference").estimate
    )


@pytest.mark.parametrize("size", [700, np.inf])
def test_the_extremes_are_the_best_and_worst_cases(trial, size):
    endpoint = tb.endpoints.SustainedConversion(times=range(1, 9))
    for sign, fill in ((1, tb.impute.best_case), (-1, tb.impute.worst_case)):
        ours = tilt(trial, endpoint, alpha={"control": sign * size, "new": -sign * size}, **QUICK)
        filled = tb.estimate.survival(endpoint.derive(fill(trial)))
        for arm in trial.arms:
            for key in [("converted_by", arm, 3), ("converted_by", arm, 8), ("rmst", arm)]:
                assert ours.row(*key).estimate == pytest.approx(filled.row(*key).estimate)
        bounds = ours.diagnostics["bounds"].set_index(["case", "measure"])["estimate"]
        case = "best_case" if sign > 0 else "worst_case"
        assert bounds[case, "odds_ratio"] == pytest.approx(ours.row("odds_ratio").estimate)


def test_a_larger_alpha_never_hastens_conversion(result):
    table = result.diagnostics["tilted_curves"].sort_values("alpha")
    assert table.groupby(["arm", "time"])["estimate"].diff().max() <= 1e-12


def test_stored_fits_give_the_analysis_and_the_surface_at_any_alpha(trial, fits, result):
    alpha = {"control": -1.5, "new": 2.0}
    moved = fits.result(alpha)
    anew = tilt(trial, alpha=alpha, adjust=["cavity"], resamples=199, seed=5, grid=())
    pd.testing.assert_frame_equal(moved.table, anew.table)
    assert "0.223 times the benchmark odds in control" in moved.assumption
    surface = result.diagnostics["surface"]
    assert len(surface) == 2 * 21 * 21
    numbers = ["estimate", "lower", "upper"]
    for _, row in surface.query("reference_alpha == -1.5 and alpha == 2").iterrows():
        assert row[numbers].tolist() == pytest.approx(moved.row(row["measure"])[numbers].tolist())


def test_the_kolmogorov_distance_is_the_largest_signed_change(fits, result):
    change = curves(fits.result(2))[8:] - curves(result)[8:]
    row = result.diagnostics["distances"].query("arm == 'new' and alpha == 2").iloc[0]
    assert (row["kolmogorov"], row["time"]) == pytest.approx((change.min(), change.argmin() + 1))


def test_the_tipping_point_changes_the_verdict_and_nothing_mapped_is_nearer(fits, result):
    point = result.diagnostics["weighted_tipping_point"].iloc[0]
    assert (point["verdict"], point["new_verdict"]) == ("superior", "no difference shown")

    def lower(share):
        alpha = {"control": share * point["reference_alpha"], "new": share * point["alpha"]}
        return fits.result(alpha).row("weighted_odds_ratio").lower

    assert lower(1) <= 1 < lower(0.98)
    changed = result.diagnostics["surface"].query(
        "measure == 'weighted_odds_ratio' and verdict != 'superior'"
    )
    assert point["distance"] <= np.hypot(changed["reference_alpha"], changed["alpha"]).min()
    assert f"{point['alpha']:+.2f} in new" in point["sentence"]


def test_a_grid_without_a_tipping_point_says_whether_one_lies_beyond(fits):
    point = fits.result(0, [-0.1, 0.1]).diagnostics["weighted_tipping_point"].iloc[0]
    assert not point["found"]
    assert point["sentence"].endswith("from −0.1 to +0.1, but changes at an infinite alpha.")


def test_formulas_for_the_papers_models_give_the_default(trial, result):
    typed = tilt(trial, adjust=["cavity"], models=PAPER, **QUICK)
    assert curves(typed) == pytest.approx(curves(result), abs=1e-6)
    other = tilt(trial, adjust=["cavity"], models={"culture": "time + arm"}, **QUICK)
    assert np.abs(curves(other) - curves(result)).max() > 1e-3
    assert any("time + arm" in note for note in other.notes)


def test_three_arms_without_smears_are_each_compared_with_the_reference(trial):
    three = trial_of(trial.cultures, np.arange(len(trial)) % 3, age=np.linspace(20, 60, len(trial)))
    first, second = (tilt(three, alpha={"c": a}, covariates=["age"], resamples=39, grid=[2]) for a in (0, 2))
    assert first.diagnostics["tipping_point"]["arm"].tolist() == ["b", "c"]
    assert first.row("odds_ratio", "b").estimate == second.row("odds_ratio", "b").estimate
    assert first.row("rmst", "c").estimate < second.row("rmst", "c").estimate
    assert {"age", "arm = c"} <= set(first.diagnostics["coefficients"]["term"])
    assert set(first.diagnostics["coefficients"]["model"]) == {"missing", "culture"}


def test_smears_that_are_missing_just_when_cultures_are_get_left_out_with_a_warning(trial):
    together = replace(trial, smears=np.where(trial.missing, -1, np.abs(trial.smears)))
    found = tilt(together, **QUICK)
    assert found.warnings[0].startswith("Smears are left out")
    assert curves(found) == pytest.approx(curves(tilt(replace(trial, smears=None), **QUICK)))
    with pytest.raises(tb.AnalysisError, match="previous smear missing"):
        tilt(together, models={"missing": "visit"}, **QUICK)


def test_sparse_resamples_are_counted_and_none_is_lost():
    small = tilt_truth.draw_trial((20, 20), np.random.default_rng(2))
    small = replace(small, patients=small.patients.assign(rare=(np.arange(40) % 20 == 0).astype(float)))
    found = tilt(small, adjust=["rare"], resamples=199, grid=())
    counts = found.diagnostics["resamples"].set_index("event")["resamples"]
    drawn = np.concatenate(list(make_plan(small, None, ["rare"], 199, 0, 0.95).counts(1))[1:])
    assert counts["An arm lacks a stratum"] == ((drawn[:, 0] > 0) != (drawn[:, 20] > 0)).sum()
    assert counts["The 'missing' model is separated"] > 0
    assert any("drew no patient of some stratum" in warning for warning in found.warnings)
    assert found.diagnostics["curves"].notna().all(axis=None)


def test_a_hazard_of_one_in_the_trial_is_a_warning():
    found = tilt(tb.Trial.from_records({"a": ["+-", "++", "--"] * 4, "b": ["+-", "--"] * 4}), resamples=39)
    assert "Everyone converts in 'b'" in found.warnings[0]
    assert np.isfinite(found.row("odds_ratio").estimate)


def test_death_ends_a_record():
    dying = tb.Trial.from_records(["++D", "+-D", "+XD", "+--", "++-", "-+-"])
    assert curves(tilt(dying, alpha=700, **QUICK)) == pytest.approx(np.array([0, 2, 4]) / 6)
    assert curves(tilt(dying, alpha=-700, **QUICK)) == pytest.approx(np.array([0, 3, 5]) / 6)


@pytest.mark.parametrize("method", [tilt, car])
def test_seventeen_visits_and_1785_patients_run(method):
    random = np.random.default_rng(0)
    cultures = np.where(random.random((1785, 17)) < 0.25, -1, markov_records(random, 1785, 17))
    large = trial_of(cultures, np.arange(1785) % 3)
    found = method(large, resamples=39)
    least, most = (curves(tilt(large, alpha=alpha, **QUICK)) for alpha in (np.inf, -np.inf))
    assert ["too late" in text for text in found.warnings] == [True] * (found.method == "car")
    assert ((least <= curves(found) + 1e-9) & (curves(found) <= most + 1e-9)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"endpoint": tb.endpoints.ConfirmedConversion()}, "need the endpoint `sustained_conversion`"),
        ({"alpha": {"neww": 1}}, "unknown arm 'neww'. Did you mean 'new'"),
        ({"alpha": np.nan}, "must be a number"),
        ({"adjust": ["cavty"]}, "Did you mean 'cavity'"),
        ({"covariates": "cavity"}, "takes a list"),
        ({"resamples": 10}, "at least 39 resamples"),
        ({"resamples": 1.5}, "whole number"),
        ({"grid": [0]}, "other than 0"),
        ({"grid": ["a"]}, "list of at most"),
        ({"grid": [np.inf]}, "list of at most"),
        ({"models": {"cultures": "arm"}}, "Did you mean 'culture'"),
        ({"models": {"culture": "negative"}}, "negative"),
    ],
)
def test_bad_options_are_refused(trial, options, message):
    with pytest.raises(tb.InputError, match=message):
        tilt(trial, **options)


@pytest.mark.parametrize("method", [tilt, car])
def test_bad_trials_are_refused(method):
    with pytest.raises(tb.InputError, match=r"not yet due for 1 patient \(2\)"):
        method(tb.Trial.from_records(["+--", "+-N"]))
    with pytest.raises(tb.InputError, match="Arm 'b' has no patient with site = 2"):
        method(trial_of(np.zeros((4, 2)), [0, 0, 1, 1], site=[1.0, 2, 1, 1]), adjust=["site"])
    with pytest.raises(tb.AnalysisError, match="'site' is missing for 1 patient"):
        method(trial_of(np.zeros((2, 2)), site=[1.0, np.nan]), adjust=["site"])


def test_a_benchmark_that_the_data_cannot_give_is_refused():
    with pytest.raises(tb.AnalysisError, match="nobody returned after a gap"):
        tilt(tb.Trial.from_records(["+--", "++-", "-++", "+XX"] * 3))


def test_a_patients_chances_need_the_result_of_that_trial(trial, result):
    with pytest.raises(tb.InputError, match="not the result of a tilt analysis of this trial"):
        tb.estimate.coarsening_set(trial.subset(np.arange(len(trial)) % 2 == 0), "0", result)
