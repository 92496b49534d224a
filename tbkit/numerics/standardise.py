"""Each arm's risk, standardised to all patients by a logistic model."""

import numpy as np
from scipy.special import expit

from tbkit.numerics.logistic import LogisticFit, fit_logistic, linear_predictor, weighted_sum


def with_arms(arms: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Put the columns `arms` (patients, k) before covariates that may have an axis of imputations."""
    return np.concatenate(
        [np.broadcast_to(arms, (*covariates.shape[:-1], arms.shape[1])), covariates], axis=-1
    )


def standardised_risks(
    events: np.ndarray, arms: np.ndarray, covariates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, LogisticFit]:
    """Risks (fits, arms), their covariance (fits, arms, arms), and the fit behind them.

    `events` is (fits, patients) and `arms` (patients, arms) of indicators. The covariance is that of the
    influence function, so it allows for random covariates and does not need the model to be right.
    """
    count, size = arms.shape[1], len(arms)
    design = with_arms(arms, covariates)
    fit = fit_logistic(design, events, np.ones(size))
    residual = events - expit(linear_predictor(design, fit.coefficients))
    from_covariates = linear_predictor(covariates, fit.coefficients[:, count:])
    information = fit.information + 1e-10 * np.eye(design.shape[-1])  # singular under separation
    risks, influence = np.empty((len(events), count)), np.empty((len(events), count, size))
    for arm in range(count):
        chance = expit(from_covariates + fit.coefficients[:, [arm]])
        slope = chance * (1 - chance)
        gradient = np.hstack(
            [slope.sum(axis=1)[:, None] * np.eye(count)[arm], weighted_sum(covariates, slope)]
        )
        direction = np.linalg.solve(information, gradient[:, :, None])[:, :, 0]
        risks[:, arm] = chance.mean(axis=1)
        influence[:, arm] = chance - risks[:, [arm]] + linear_predictor(design, direction) * residual
    return risks, influence @ influence.swapaxes(1, 2) / size**2, fit
