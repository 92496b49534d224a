"""The engine of reference-based imputation, against hand arithmetic, brute force and published results."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr, ndtri

from tbkit.estimate.pooling import pool
from tbkit.numerics.normal_draws import Joint
from tbkit.numerics.normal_posterior import INTERCEPT_SD, PREVIOUS_SD, draw_posteriors
from tbkit.numerics.rounding import adaptive_cut, coin_thresholds, cut_thresholds
from tbkit.numerics.strategies import STRATEGIES, complete

OWN = np.array([0.2, -0.4, -1.0]), np.array([[2, 1, 0.5], [1, 2, 1], [0.5, 1, 2]])
REFERENCE = np.array([0.5, 0.3, 0.1]), np.array([[1, 0.8, 0.6], [0.8, 1, 0.7], [0.6, 0.7, 1]])
# Deviation after the first visit. By appendix L of Rehal (2018), the covariance with that visit is
# (0.8, 0.6) / 1 * 2, and the rest is the reference's plus (2 - 1) times the outer product of (0.8, 0.6).
JUMPED = np.array([[2, 1.6, 1.2], [1.6, 1.64, 1.18], [1.2, 1.18, 1.36]])
BY_HAND = {
    "mar": OWN,
    "j2r": (np.array([0.2, 0.3, 0.1]), JUMPED),
    "cir": (np.array([0.2, 0.0, -0.2]), JUMPED),
    "cr": REFERENCE,
    "lmcf": (np.array([0.2, 0.2, 0.2]), OWN[1]),
}


def draw_posterior(*data, **options):
    return draw_posteriors([data], **options)[0]


def joint(mean, covariance, patients=1):
    return Joint(np.tile(mean[None, :, None], (1, 1, patients)), np.linalg.cholesky(covariance)[None])


@pytest.mark.parametrize("name", STRATEGIES)
def test_each_strategy_has_the_mean_and_covariance_worked_by_hand(name):
    built = STRATEGIES[name](joint(*OWN), joint(*REFERENCE), 1)
    assert built.mean[0, :, 0] == pytest.approx(BY_HAND[name][0])
    assert built.root[0] @ built.root[0].T == pytest.approx(BY_HAND[name][1])


def test_a_later_jump_follows_the_partitioned_formula():
    built = STRATEGIES["cir"](joint(*OWN), joint(*REFERENCE), 2)
    own, xi = OWN[1][:2, :2], REFERENCE[1]
    slope = xi[2, :2] @ np.linalg.inv(xi[:2, :2])
    covariance = built.root[0] @ built.root[0].T
    assert covariance[:2, :2] == pytest.approx(own)
    assert covariance[2] == pytest.approx([*slope @ own, xi[2, 2] - slope @ (xi[:2, :2] - own) @ slope])
    assert built.mean[0, :, 0] == pytest.approx([0.2, -0.4, -0.4 + 0.1 - 0.3])


def completed(name, record, fitted, latent):
    size = fitted.shape[1]
    return complete(
        fitted[None],
        np.tile(np.array(record)[:, None], size),
        np.ones(size, int),
        np.full(size, name),
        joint(*OWN, size),
        joint(*REFERENCE, size),
        np.random.default_rng(1),
        latent=latent,
    )


@pytest.mark.parametrize("record", [(1.0, np.nan, np.nan), (1.0, np.nan, 0.0)], ids=["lost", "returned"])
@pytest.mark.parametrize("name", STRATEGIES)
def test_normal_draws_follow_the_conditional_distribution(name, record):
    drawn = completed(name, record, np.zeros((3, 10_000)), latent=False)
    (mean, covariance), seen = BY_HAND[name], ~np.isnan(record)
    slopes = covariance[~seen][:, seen] @ np.linalg.inv(covariance[seen][:, seen])
    values = drawn.values[0, ~seen]
    assert values.mean(axis=1) == pytest.approx(mean[~seen] + slopes @ (record - mean)[seen], abs=0.05)
    residual = covariance[~seen][:, ~seen] - slopes @ covariance[seen][:, ~seen]
    assert np.atleast_2d(np.cov(values)) == pytest.approx(residual, rel=0.06, abs=0.03)
    scores = ((drawn.values - drawn.centre) / drawn.spread)[0, ~seen]  # a delta relies on these
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.04)


@pytest.mark.parametrize("record", [(1.0, np.nan, np.nan), (1.0, np.nan, 0.0)], ids=["lost", "returned"])
@pytest.mark.parametrize("name", STRATEGIES)
def test_latent_draws_match_rejection_sampling(name, record):
    random = np.random.default_rng(2)
    own = random.multivariate_normal(*OWN, 20_000)
    drawn = completed(name, record, own[own[:, 0] > 0].T, latent=True).values[0]
    truth = random.multivariate_normal(*BY_HAND[name], 200_000) > 0
    truth = truth[((truth == record) | np.isnan(record)).all(axis=1)]
    assert (drawn > 0).mean(axis=1) == pytest.approx(truth.mean(axis=0), abs=0.02)


def test_the_latent_posterior_matches_importance_sampling_from_its_prior():
    counts = {(1, 1): 7, (1, 0): 3, (0, 1): 1, (0, 0): 9, (1, np.nan): 4, (np.nan, 0): 3}
    results = np.repeat(np.array(list(counts), float), list(counts.values()), axis=0).T
    random = np.random.default_rng(3)
    fit = draw_posterior(results, np.ones((1, 27)), random, latent=True, draws=6000, burn_in=50, thin=1)

    first, second, slope = (
        random.normal(0, sd, (200_000, 1)) for sd in (INTERCEPT_SD, INTERCEPT_SD, PREVIOUS_SD)
    )
    early, late = ndtr(first), ndtr((second + slope * first) / np.hypot(1, slope))
    near = ((np.abs(first) < 1.5) & (np.abs(late - 0.45) < 0.44))[
        :, 0
    ]  # the likelihood is negligible outside
    first, second, slope, early, late = (part[near] for part in (first, second, slope, early, late))
    value = first - ndtri(early * (np.arange(100) + 0.5) / 100)  # quantiles of a positive first value
    both = early * ndtr(second + slope * value).mean(axis=1, keepdims=True)
    chances = np.hstack([both, early - both, late - both, 1 - early - late + both, early, 1 - late])
    weights = np.exp(np.log(chances.clip(1e-12)) @ list(counts.values()))
    truth = np.hstack([early, late, slope / np.hypot(1, slope)])
    mean = np.average(truth, axis=0, weights=weights)
    drawn = np.c_[ndtr(fit.coefficients[:, :, 0]), fit.root[:, 1, 0]]
    assert drawn.mean(axis=0) == pytest.approx(mean, abs=0.02)
    assert drawn.std(axis=0) == pytest.approx(np.average((truth - mean) ** 2, 0, weights) ** 0.5, rel=0.1)


def test_windows_cut_the_regressions_on_earlier_visits():
    random = np.random.default_rng(4)
    results = (random.normal(size=(3, 200)) + random.normal(size=200) > 0).astype(float)
    for first, linked in (([0, 0, 0], True), ([0, 0, 1], False)):
        fit = draw_posterior(
            results,
            np.ones((1, 200)),
            random,
            latent=True,
            draws=8,
            burn_in=20,
            thin=1,
            first=np.array(first),
        )
        assert (np.abs(np.linalg.inv(fit.root)[:, 2, 0]).max() > 1e-9) == linked


@pytest.mark.parametrize("coin", [False, True])
def test_a_threshold_makes_a_delta_a_log_odds_ratio(coin):
    random = np.random.default_rng(5)
    centre, spread = np.full(100_000, 0.1), np.full(100_000, 0.4)
    values = random.normal(centre, spread)
    found = (
        coin_thresholds(values, centre, spread, random)
        if coin
        else cut_thresholds(values, centre, spread, 0.5)
    )
    chance = values.clip(0, 1).mean() if coin else ndtr(-1)
    assert coin or np.array_equal(found < 0, values > 0.5)
    for delta in (-1, 0, 2):
        assert (found < delta).mean() == pytest.approx(
            expit(np.log(chance / (1 - chance)) + delta), abs=0.005
        )


def test_the_adaptive_cut_leaves_the_mean_above_it():
    means = np.array([0.02, 0.3, 0.9])
    assert ndtr((means - adaptive_cut(means, np.array(500))) / np.sqrt(means * (1 - means))) == pytest.approx(
        means
    )
    assert 0 < adaptive_cut(np.array(0.0), np.array(500)) < adaptive_cut(np.array(1.0), np.array(500)) < 1


def effects(results, covariates, active, imputations=1000):
    """Each strategy's last-visit effect and SE, by least squares on arm and covariates.

    The prior is flat, as in the published analyses: the default one is meant for results of 0 and 1.
    """
    random, options = (
        np.random.default_rng(6),
        {"draws": imputations, "burn_in": 50, "thin": 2, "ridge": 1e-6},
    )
    design = np.vstack(
        [np.ones(len(active)), ((covariates - covariates.mean()) / covariates.std()).to_numpy().T]
    )
    arms = [~active, active]
    start = np.where(np.isnan(results), 0, np.arange(1, len(results) + 1)[:, None]).max(axis=0)
    fits = [draw_posterior(results[:, arm], design[:, arm], random, latent=False, **options) for arm in arms]
    matrix, found = np.c_[active, design.T], {}
    for name in STRATEGIES:
        last = np.empty((imputations, len(active)))
        for arm, fit in zip(arms, fits, strict=True):
            applies = (start[arm] < len(results)) & (arm is active or name == "lmcf")
            own, reference = fit.joint(design[:, arm]), fits[0].joint(design[:, arm])
            strategy = np.where(applies, name, "mar")
            drawn = complete(
                fit.values, results[:, arm], start[arm], strategy, own, reference, random, latent=False
            )
            last[:, arm] = drawn.values[:, -1]
        slopes, squares, *_ = np.linalg.lstsq(matrix, last.T, rcond=None)
        freedom = len(matrix) - matrix.shape[1]
        pooled = pool(slopes[0], squares / freedom * np.linalg.inv(matrix.T @ matrix)[0, 0], freedom)
        found[name] = float(pooled.estimate), float(pooled.se)
    return found


def test_the_asthma_trial_as_published_for_mimix(real):
    rows = pd.read_csv(real / "continuous" / "asthma.csv")
    patients = rows.groupby("id").first()
    outcomes = rows.pivot(index="time", columns="id", values="fev").to_numpy()
    found = effects(outcomes, patients[["base"]], (patients["treat"] != 2).to_numpy())
    published = {"mar": (0.326, 0.104), "j2r": (0.224, 0.106), "cir": (0.283, 0.102), "lmcf": (0.296, 0.099)}
    for name, values in published.items():
        assert found[name] == pytest.approx(values, abs=0.01), name


def test_the_antidepressant_trial_comes_near_rbmi(real):
    """rbmi shares one covariance between the arms, so a tenth of a standard error is allowed."""
    rows = pd.read_csv(real / "continuous" / "antidepressant_data.csv")
    patients = rows.groupby("PATIENT").first()
    outcomes = rows.pivot(index="VISIT", columns="PATIENT", values="CHANGE").to_numpy()
    covariates = patients[["BASVAL"]].assign(female=(patients["GENDER"] == "F") * 1.0)
    found = effects(outcomes, covariates, (patients["THERAPY"] == "DRUG").to_numpy())
    published = {
        "mar": (-2.830, 1.123),
        "j2r": (-2.148, 1.135),
        "cir": (-2.479, 1.112),
        "cr": (-2.394, 1.112),
    }
    for name, values in published.items():
        assert found[name] == pytest.approx(values, abs=0.11), name


@pytest.mark.parametrize("latent", [True, False])
def test_an_arm_draws_the_same_beside_others_as_alone(latent):
    def arm(seed, patients):
        random = np.random.default_rng(seed)
        results = np.where(random.random((5, patients)) < 0.3, np.nan, random.random((5, patients)) < 0.5)
        results[4] = results[4] if seed else np.nan  # a visit that one arm lacks
        return results, np.vstack([np.ones(patients), random.normal(size=patients)]), random

    options = {"latent": latent, "draws": 8, "burn_in": 12, "thin": 2}
    sizes = [(0, 30), (1, 9), (2, 60)]
    for size, beside in zip(sizes, draw_posteriors([arm(*size) for size in sizes], **options), strict=True):
        for name, alone in vars(draw_posterior(*arm(*size), **options)).items():
            assert getattr(beside, name) == pytest.approx(alone, abs=1e-5)
