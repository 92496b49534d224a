"""From normal draws to positive or negative, as thresholds: a result is positive under a delta above its own.

A threshold is logit(u) - logit(p), with p the chance of a positive and u uniform, so a delta is a log odds ratio.
"""

import numpy as np
from scipy.special import log_ndtr, logit, ndtr, ndtri


def adaptive_cut(mean: np.ndarray, patients: np.ndarray) -> np.ndarray:
    """The cut of Bernaards, Belin and Schafer (2007) for a visit's mean; Rehal (2018), equation 6.2.

    At a mean of 0 the formula cuts at 0, which would round half of the draws up. So the mean is kept at least
    half a patient from 0 and 1.

    >>> adaptive_cut(np.array([0.5, 0.1]), np.array(100)).round(3)
    array([0.5  , 0.484])
    """
    edge = 0.5 / (patients + 1)
    share = np.clip(mean, edge, 1 - edge)
    return share - ndtri(share) * np.sqrt(share * (1 - share))


def _log_odds(score: np.ndarray) -> np.ndarray:
    return log_ndtr(score) - log_ndtr(-score)


def cut_thresholds(
    values: np.ndarray, centre: np.ndarray, spread: np.ndarray, cut: np.ndarray | float
) -> np.ndarray:
    """For normal `values` that are positive above `cut`."""
    return _log_odds((centre - values) / spread) - _log_odds((centre - cut) / spread)


def coin_thresholds(
    values: np.ndarray, centre: np.ndarray, spread: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """For normal `values` that, limited to 0 and 1, are the chance of a positive."""

    def mean_excess(over: float) -> np.ndarray:
        score = (centre - over) / spread
        return spread * (score * ndtr(score) + np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi))

    chance = np.clip(mean_excess(0) - mean_excess(1), 1e-9, 1 - 1e-9)
    coin, place = random.random((2, *values.shape))
    uniform = np.where(coin < values, place * chance, chance + place * (1 - chance))
    return logit(uniform) - logit(chance)
