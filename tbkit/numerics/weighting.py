"""Inverse probability weighting, G-computation and their doubly robust union, for one binary outcome.

The missingness model is logit P(missing | W, Y) = X gamma + delta Y (Machekano et al. 2005, equation 1).
By Bayes' rule the odds of failure among the missing are then exp(delta) times those among the observed.

`counts` is (fits, patients): how often each patient is in each resample. An influence is
(patients, parameters), and the sum of its outer products is the sandwich covariance of the stacked
estimating equations.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from tbkit.numerics.logistic import fit_logistic, weighted_square

_RANK = 1e-6  # a direction with a relative singular value below this repeats the others


@dataclass(frozen=True)
class Model:
    """A logistic model, fitted in blocks that share no coefficient: one per arm, or one for all.

    Attributes:
        under: (arms, patients, terms), the design with every patient put in each arm.
        design: (patients, terms), with each patient in their own arm.
        blocks: the patients that each block is fitted to, and its terms.
        unidentified: (arms, patients), where the fitted patients do not determine the prediction.
    """

    under: np.ndarray
    design: np.ndarray
    blocks: tuple[tuple[np.ndarray, slice], ...]
    unidentified: np.ndarray


@dataclass(frozen=True)
class Fit:
    """`coefficients` (fits, terms), and two flags for each fit and block."""

    coefficients: np.ndarray
    converged: np.ndarray
    separated: np.ndarray


def build_model(columns: np.ndarray, arm: np.ndarray, arms: int, fitted: np.ndarray, by_arm: bool) -> Model:
    """An intercept for each arm and `columns`, on an orthogonal basis of the rows in the mask `fitted`."""
    patients = len(arm)
    spread = columns.std(axis=0)
    columns = (columns - columns.mean(axis=0)) / np.where(spread > 0, spread, 1)
    parts, blocks, used = [], [], 0
    unidentified = np.zeros((arms, patients), bool)
    for group in np.arange(arms)[:, None] if by_arm else [np.arange(arms)]:
        raw = np.zeros((arms, patients, len(group) + columns.shape[1]))
        raw[group, :, np.arange(len(group))] = 1
        raw[group, :, len(group) :] = columns
        rows = np.flatnonzero(fitted & np.isin(arm, group))
        own = raw[arm[rows], rows]
        squares, directions = np.linalg.eigh(own.T @ own / max(len(rows), 1))
        kept = squares > _RANK**2 * squares.max() * len(squares)
        unidentified |= np.abs(raw @ directions[:, ~kept]).max(axis=2, initial=0) > 1e-3
        parts.append(raw @ (directions[:, kept] / np.sqrt(squares[kept])))
        blocks.append((rows, slice(used, used + kept.sum())))
        used += kept.sum()
    under = np.concatenate(parts, axis=2)
    return Model(under, under[arm, np.arange(patients)], tuple(blocks), unidentified)


def fit_model(model: Model, response: np.ndarray, counts: np.ndarray, start: Fit | None = None) -> Fit:
    """Maximum likelihood. A resample starts from the fit to the trial, and needs fewer digits."""
    coefficients = np.zeros((len(counts), model.design.shape[1]))
    converged = np.ones((len(counts), len(model.blocks)), bool)
    separated = ~converged
    for index, (rows, terms) in enumerate(model.blocks):
        design, trials, going = (
            model.design[rows, terms],
            counts[:, rows],
            np.full(len(counts), len(rows) > 0),
        )
        near = None if start is None else start.coefficients[0, terms]
        if near is not None and start is not None and len(rows) and not start.separated[0, index]:
            coefficients[:, terms], going = _refit(design, response[rows], trials, near)
        if going.any():
            fit = fit_logistic(
                design,
                trials[going] * response[rows],
                trials[going],
                start=near,
                tolerance=1e-12 if start is None else 1e-7,
                iterations=1000,  # complete separation by a measurement needs a very large slope
            )
            coefficients[going, terms] = fit.coefficients
            converged[going, index], separated[going, index] = fit.converged, fit.separated
    return Fit(coefficients, converged, separated)


def _refit(
    design: np.ndarray, response: np.ndarray, trials: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A few bare Newton steps in single precision: the coefficients, and the fits that need more care.

    From so near a start most resamples need no line search, and this is several times quicker.
    """
    design, trials = design.astype(np.float32), trials.astype(np.float32)
    signs, terms = 2 * response.astype(np.float32) - 1, len(start)
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    beta = start[None]
    for _ in range(5):
        lean = np.tanh((beta / 2).astype(np.float32) @ design.T)  # 2p - 1
        score = (trials * (signs - lean)) @ design / 2
        # The ridge holds a term whose patients the resample lacks. It slows the steps, and moves no solution.
        information = ((trials * (1 - lean**2)) @ products).reshape(-1, terms, terms) / 4 + 0.01 * np.eye(
            terms
        )
        step = np.linalg.solve(information, score[:, :, None])[:, :, 0]
        beta, going = beta + step, (step * score).sum(axis=1) > 1e-5
        if not going.any():
            break
    return beta, going


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve with an information matrix that separation may have made singular."""
    ridge = 1e-15 * (1 + np.trace(matrices, axis1=-2, axis2=-1))
    return np.linalg.solve(matrices + ridge[..., None, None] * np.eye(matrices.shape[-1]), right)


def model_influence(model: Model, response: np.ndarray, fit: Fit) -> np.ndarray:
    """Each patient's influence on the coefficients of a single fit."""
    fitted = np.zeros(len(response))
    fitted[np.concatenate([rows for rows, _ in model.blocks])] = 1
    design, chance = model.design, expit(model.design @ fit.coefficients[0])
    information = (design.T * (fitted * chance * (1 - chance))) @ design
    return _solve(information, design.T * (fitted * (response - chance))).T


@dataclass(frozen=True)
class Sample:
    """One outcome per patient, and the models that an estimator uses. Arrays are (patients,).

    With only `missingness` the estimator is the weighted mean, with only `outcome` it is G-computation,
    and with both it is doubly robust.

    Attributes:
        members: (patients, arms), 1 in each patient's arm.
        failed: 1 for a failure that was seen, else 0.
        certain: outcomes that cannot be missing, such as death. They enter neither model and weigh 1.
    """

    members: np.ndarray
    failed: np.ndarray
    missing: np.ndarray
    certain: np.ndarray
    delta: np.ndarray
    missingness: Model | None = None
    outcome: Model | None = None
    max_weight: float = np.inf

    @cached_property
    def observed(self) -> np.ndarray:
        """The outcomes that could have been missing, and are not."""
        return ~self.missing & ~self.certain


@dataclass(frozen=True)
class Estimate:
    """`risks` (fits, arms), and what they were made from.

    Attributes:
        odds: (fits, patients), the odds of being missing; 0 unless the outcome was observed.
        weights: (fits, patients), after truncation; 0 for a missing outcome.
        filled: (fits, patients), the chance of failure were the outcome missing.
        converged: (fits,), for every model and for the weights under delta.
    """

    risks: np.ndarray
    odds: np.ndarray
    weights: np.ndarray
    filled: np.ndarray
    missingness: Fit | None
    outcome: Fit | None
    converged: np.ndarray


def estimate_risks(
    sample: Sample, counts: np.ndarray | None = None, start: Estimate | None = None
) -> Estimate:
    """Each arm's risk in the trial, or in each resample."""
    counts = np.ones((1, len(sample.failed))) if counts is None else counts
    members, failed = sample.members, sample.failed
    missingness = outcome = None
    converged = np.ones(len(counts), bool)
    odds = filled = np.zeros((1, len(failed)))
    if sample.missingness is not None:
        missingness = fit_model(
            sample.missingness, sample.missing, counts, start.missingness if start else None
        )
        odds, balanced = _odds_of_missing(sample, sample.missingness, missingness, counts)
        converged &= missingness.converged.all(axis=1) & balanced
    weights = np.minimum(odds + ~sample.missing, sample.max_weight)
    if sample.outcome is not None:
        outcome = fit_model(sample.outcome, failed, counts, start.outcome if start else None)
        filled = expit(outcome.coefficients @ sample.outcome.design.T + sample.delta)
        converged &= outcome.converged.all(axis=1)

    if sample.outcome is None or outcome is None:
        weighted = counts * weights
        totals = weighted @ members
        risks = weighted @ (members * failed[:, None]) / np.where(totals > 0, totals, np.nan)
    elif missingness is not None:
        risks = (counts * (filled + weights * (failed - filled))) @ members / (counts @ members)
    else:
        predicted = [expit(outcome.coefficients @ design.T) for design in sample.outcome.under]
        risks = np.column_stack(
            [
                (counts * chance).sum(axis=1) / counts.sum(axis=1)
                + (counts * _beyond_model(sample, chance, filled)) @ own / (counts @ own)
                for chance, own in zip(predicted, members.T, strict=True)
            ]
        )
    return Estimate(risks, odds, weights, filled, missingness, outcome, converged)


def _beyond_model(sample: Sample, chance: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """What certain outcomes and delta add to the predictions of a model for the observed."""
    return sample.certain * (sample.failed - chance) + sample.missing * (filled - chance)


def _odds_of_missing(
    sample: Sample, model: Model, fit: Fit, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The odds for each observed patient, and whether each fit found them.

    Under delta the likelihood needs the missing outcomes, so gamma solves sum X h (observed / pi - 1) = 0
    (Rotnitzky, Robins and Scharfstein 1998). With h the chance of being observed under MAR, this is the
    likelihood equation when delta is 0. It is the gradient of a convex function, so Newton's method serves.
    """
    log_odds = fit.coefficients @ model.design.T
    odds = np.exp(np.minimum(log_odds, 100)) * sample.observed
    done = np.ones(len(counts), bool)
    if not sample.delta.any():
        return odds, done
    odds *= np.exp(sample.delta * sample.failed)
    for rows, terms in (block for block in model.blocks if len(block[0])):
        design, missing = model.design[rows, terms], sample.missing[rows]
        h, current = counts[:, rows] * expit(-log_odds[:, rows]), odds[:, rows]
        for _ in range(200):
            gradient = (h * (current - missing)) @ design
            step = _solve(weighted_square(design, h * current), gradient[:, :, None])[:, :, 0]
            change = step @ design.T
            # No log odds moves by more than 1, which keeps every step downhill.
            current = current * np.exp(-change / np.abs(change).max(axis=1, keepdims=True, initial=1))
            if (reached := (step * gradient).sum(axis=1) < 1e-11).all():
                break
        odds[:, rows], done = current, done & reached
    return odds, done


def _odds_influence(sample: Sample, model: Model, fit: Fit, odds: np.ndarray) -> np.ndarray:
    """Each patient's influence on gamma, through their own equation and through h."""
    influence = model_influence(model, sample.missing, fit)
    if not sample.delta.any():
        return influence
    design, h = model.design, expit(-model.design @ fit.coefficients[0])
    residual = h * (odds - sample.missing)
    through_h = (design.T * (residual * (1 - h))) @ design
    return _solve((design.T * (h * odds)) @ design, through_h @ influence.T - design.T * residual).T


def risk_influence(sample: Sample, estimate: Estimate) -> np.ndarray:
    """(patients, arms): each patient's influence on the risks of a single fit, allowing for its models."""
    members, failed, risks = sample.members, sample.failed, estimate.risks[0]
    weights, odds, filled = estimate.weights[0], estimate.odds[0], estimate.filled[0]
    shares = members / members.sum(axis=0)
    if sample.outcome is None or estimate.outcome is None:
        residual = members * (failed[:, None] - risks) / (weights @ members)
        influence = weights[:, None] * residual
    else:
        residual = shares * (failed - filled)[:, None]
        if sample.missingness is not None:
            influence = weights[:, None] * residual + shares * (filled[:, None] - risks)
            slopes = sample.outcome.design.T @ (shares * ((1 - weights) * filled * (1 - filled))[:, None])
        else:
            influence, slopes = _standardised_influence(sample, sample.outcome, estimate.outcome, filled)
        influence = influence + model_influence(sample.outcome, failed, estimate.outcome) @ slopes
    if sample.missingness is not None and estimate.missingness is not None:
        free = odds * (1 + odds < sample.max_weight)
        slopes = sample.missingness.design.T @ (free[:, None] * residual)
        influence = (
            influence + _odds_influence(sample, sample.missingness, estimate.missingness, odds) @ slopes
        )
    return influence


def _standardised_influence(
    sample: Sample, model: Model, fit: Fit, filled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For G-computation: the influence with the model held fixed, and the risks' slopes in its coefficients."""
    influence, slopes = [], []
    for design, own in zip(model.under, sample.members.T, strict=True):
        chance, share = expit(design @ fit.coefficients[0]), own / own.sum()
        beyond = _beyond_model(sample, chance, filled)
        influence.append((chance - chance.mean()) / len(own) + share * (beyond - share @ beyond))
        slope = chance * (1 - chance) * (1 / len(own) - share * ~sample.observed)
        slopes.append((slope + share * sample.missing * filled * (1 - filled)) @ design)
    return np.column_stack(influence), np.column_stack(slopes)
