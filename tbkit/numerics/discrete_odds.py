"""A common odds ratio for two distributions of a discrete time, and percentile intervals.

`reference` and `other` hold each arm's expected number of patients at each time, on a last axis of
visits + 1 whose last place is no event. Their other axes broadcast. A ratio may be 0 or infinite, and is
NaN where the arms cannot be compared at all.
"""

import numpy as np

HALF_A_PATIENT = 0.5


def _risk_sets(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each visit, those who have the event and those who pass it without."""
    later = np.tri(counts.shape[-1], counts.shape[-1] - 1, -1)
    return counts[..., :-1], counts @ later


def _odds(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The odds of the event at each visit, and 1 where anyone is at risk."""
    events, others = _risk_sets(counts)
    at_risk = (events + others >= HALF_A_PATIENT).astype(float)
    return at_risk * events / np.maximum(others, HALF_A_PATIENT), at_risk


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...k,...k->...", first, second)


def runs_out(counts: np.ndarray) -> np.ndarray:
    """Whether a hazard is 1, or so near it that `minimum_distance` applies its rule."""
    return counts[..., -1] < HALF_A_PATIENT


def minimum_distance(reference: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The slope of the line through the origin that is nearest to the two arms' odds, visit by visit.

    This minimises the objective of Scharfstein et al. (2015), section 3.5. So that a hazard of 1 has finite
    odds, at least half a patient is taken to pass each visit. A visit at which an arm has less than half a
    patient at risk is left out.

    >>> float(minimum_distance(np.array([20.0, 16, 64]), np.array([50.0, 25, 25])))
    4.0
    """
    (x, x_at_risk), (y, y_at_risk) = _odds(reference), _odds(other)
    excess, cross = _dot(y * y, x_at_risk) - _dot(x * x, y_at_risk), 2 * _dot(x, y)
    root = np.sqrt(excess**2 + cross**2) + np.abs(excess)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(excess > 0, root / cross, cross / root)


def risk_set_weighted(reference: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The odds ratio of Mantel and Haenszel (1959), with each visit's risk set as a stratum.

    >>> round(float(risk_set_weighted(np.array([20.0, 16, 64]), np.array([50.0, 25, 25]))), 9)
    4.0
    """
    (a, b), (c, d) = _risk_sets(other), _risk_sets(reference)
    weights = 1 / np.maximum((a + b) + (c + d), 1e-12)
    above, below = (np.einsum("...k,...k,...k->...", *pair, weights) for pair in ((a, d), (b, c)))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return above / below


def tail_rank(resamples: int, confidence: float) -> int:
    """How many resamples from each end a percentile limit lies: the 25th of 999, at 95%."""
    return int((resamples + 1) * (1 - confidence) / 2 + 1e-9)


def percentile_limits(resampled: np.ndarray, confidence: float, least: float = -np.inf) -> np.ndarray:
    """The lower and upper limits over the last axis, stacked on a new first one. NaN with no resamples.

    A resample without a value counts against both limits: as `least`, and as infinity.
    """
    rank = tail_rank(resampled.shape[-1], confidence)
    if rank < 1:
        return np.full((2, *resampled.shape[:-1]), np.nan)
    ordered = np.sort(resampled)  # with NaN last
    place = rank - 1 - np.isnan(resampled).sum(axis=-1, keepdims=True)
    lower = np.where(place < 0, least, np.take_along_axis(ordered, np.maximum(place, 0), axis=-1))[..., 0]
    upper = ordered[..., -rank]
    return np.stack([lower, np.where(np.isnan(upper), np.inf, upper)])


def percentile_p_value(resampled: np.ndarray, null: float) -> float:
    """The least two-sided level at which `percentile_limits` leave out `null`."""
    fewer = len(resampled) - max((resampled > null).sum(), (resampled < null).sum())
    return float(min(1, 2 * (fewer + 1) / (len(resampled) + 1)))
