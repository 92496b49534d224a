"""Score intervals for proportions. Sizes may be fractional: an effective size stands for pooled data."""

import numpy as np


def wilson(share: float, size: float, quantile: float) -> tuple[float, float]:
    """Wilson's (1927) interval."""
    pull = quantile**2 / size
    centre = (share + pull / 2) / (1 + pull)
    reach = np.sqrt(pull * (share * (1 - share) + pull / 4)) / (1 + pull)
    return (0.0 if share == 0 else float(centre - reach)), (1.0 if share == 1 else float(centre + reach))


def newcombe(shares: np.ndarray, sizes: np.ndarray, quantile: float) -> tuple[float, float]:
    """Newcombe's (1998) hybrid score interval for `shares[1] - shares[0]`."""
    (low0, high0), (low1, high1) = (wilson(p, n, quantile) for p, n in zip(shares, sizes, strict=True))
    difference = shares[1] - shares[0]
    return (
        float(difference - np.hypot(shares[1] - low1, high0 - shares[0])),
        float(difference + np.hypot(high1 - shares[1], shares[0] - low0)),
    )


def difference_score(shares: np.ndarray, sizes: np.ndarray, difference: float) -> float:
    """Miettinen and Nurminen's (1985) statistic for the hypothesis that the true difference is `difference`."""
    excess = shares[1] - shares[0] - difference
    if excess == 0:
        return 0.0
    # The log-likelihood is concave in the first share, so bisect its slope.
    low, high = max(0.0, -difference), min(1.0, 1 - difference)
    for _ in range(60):
        fitted = np.clip((low + high) / 2 + np.array([0, difference]), 1e-300, 1 - 1e-16)
        if (sizes * (shares - fitted) / (fitted * (1 - fitted))).sum() > 0:
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    total = sizes.sum()
    return float(excess / np.sqrt((fitted * (1 - fitted) / sizes).sum() * total / max(total - 1, 1e-9)))


def miettinen_nurminen(shares: np.ndarray, sizes: np.ndarray, quantile: float) -> tuple[float, float]:
    """The differences `shares[1] - shares[0]` that `difference_score` does not reject."""

    def limit(inside: float, outside: float) -> float:
        for _ in range(45):
            middle = (inside + outside) / 2
            if abs(difference_score(shares, sizes, middle)) < quantile:
                inside = middle
            else:
                outside = middle
        return float(inside)

    return limit(shares[1] - shares[0], -1.0), limit(shares[1] - shares[0], 1.0)
