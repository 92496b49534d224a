"""Posterior draws of regression coefficients, for every imputation at once.

A design is (imputations, terms, rows), or (1, terms, rows) if all share it, in single precision. Its first
term is the intercept, and the others are indicators or have a standard deviation of one half.
"""

import numpy as np

from tbkit.numerics.logistic import fit_logistic

SLOPE_SD = 2.5
INTERCEPT_SD = 5.0
_CLOSE = 0.1  # a Newton decrement after which one step leaves a small fraction of a posterior SD to go
_NEWTON_STEPS = 12


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def predict(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """(imputations, rows) linear predictors."""
    return (coefficients.astype(np.float32)[:, None, :] @ design)[:, 0]


def _limited(step: np.ndarray) -> np.ndarray:
    return step * (2 / np.maximum(np.abs(step).max(axis=1, keepdims=True), 2))


class LogisticPosterior:
    """One logistic model under a weak normal prior, refitted in each sweep from where it last was.

    Draws are normal with the curvature at the mode, but centred on the second-order approximation to the
    posterior mean (Lindley 1980). Centring on the mode would add about half an event for each term to the
    expected count of a rare result, and late positives are rare.
    """

    def __init__(self, imputations: int, terms: int) -> None:
        self.precision = np.r_[INTERCEPT_SD**-2, np.full(terms - 1, SLOPE_SD**-2)]
        self.mode = np.zeros((imputations, terms))
        self.covariance: np.ndarray | None = None

    def draw(
        self, design: np.ndarray, balance: np.ndarray, trials: np.ndarray, normals: np.ndarray
    ) -> np.ndarray:
        """Coefficients, from standard `normals` (imputations, terms).

        `trials` counts the patients of each row and `balance` is their positives less their negatives:
        (imputations, rows) or (1, rows).
        """
        if self.covariance is not None:  # the last curvature is near enough for a first step, and free
            score, _ = self._score(design, balance, trials, self.mode)
            self.mode += _limited(_times(self.covariance, score))
        self.covariance, lean, step, far = self._newton(design, balance, trials, self.mode)
        self.mode += step
        rows = np.flatnonzero(far)
        for attempt in range(_NEWTON_STEPS):
            if not len(rows):
                break
            part = [array[rows] if len(array) > 1 else array for array in (design, balance, trials)]
            if attempt == _NEWTON_STEPS - 1:
                self.mode[rows] = self._mode_by_line_search(*part)
            self.covariance[rows], lean[rows], step, far = self._newton(*part, self.mode[rows])
            self.mode[rows] += step
            rows = rows[far]

        leverage = np.einsum("mtr,mtr->mr", self.covariance.astype(np.float32) @ design, design)
        skew = _times(design, trials * (1 - lean * lean) * lean * leverage) / 8
        return (
            self.mode + _times(self.covariance, skew) + _times(np.linalg.cholesky(self.covariance), normals)
        )

    def _score(
        self, design: np.ndarray, balance: np.ndarray, trials: np.ndarray, beta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slope of the log posterior, and 2p - 1 for each row: tanh is far quicker than expit."""
        lean = np.tanh(predict(design, beta / 2))
        return _times(design, balance - trials * lean) / 2 - self.precision * beta, lean

    def _newton(
        self, design: np.ndarray, balance: np.ndarray, trials: np.ndarray, beta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        score, lean = self._score(design, balance, trials, beta)
        square = (design * (trials * (1 - lean * lean))[:, None, :]) @ design.swapaxes(1, 2)
        covariance = np.linalg.inv(square / 4 + np.diag(self.precision))
        step = _times(covariance, score)
        return covariance, lean, _limited(step), (step * score).sum(axis=1) > _CLOSE

    def _mode_by_line_search(self, design: np.ndarray, balance: np.ndarray, trials: np.ndarray) -> np.ndarray:
        rows_first = design.swapaxes(1, 2).astype(float)
        return fit_logistic(
            rows_first, (trials + balance) / 2.0, trials, precision=self.precision
        ).coefficients


def match_donors(
    design: np.ndarray, values: np.ndarray, wanted: np.ndarray, normals: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Predictive mean matching: for each patient in `wanted`, the observed value of a near neighbour.

    `design` and `values` are the observed patients', and `wanted` is the design of the others. Donors are
    ranked by their fitted mean, and each patient, placed by drawn coefficients, takes one of the three on
    either side. `normals` is (imputations, terms + 1) and `uniforms` (imputations, 2, wanted patients).
    """
    terms, size = design.shape[1:]
    covariance = np.linalg.inv((design @ design.swapaxes(1, 2)).astype(float) + SLOPE_SD**-2 * np.eye(terms))
    beta = _times(covariance, design @ values)
    fitted = predict(design, beta).round(5)
    df = max(size - terms, 1)
    chi_squared = df * np.maximum(1 - 2 / (9 * df) + normals[:, -1] * np.sqrt(2 / (9 * df)), 0.05) ** 3
    sigma = np.sqrt(((values - fitted) ** 2).sum(axis=1) / chi_squared)  # by Wilson and Hilferty's cube
    places = predict(wanted, beta + sigma[:, None] * _times(np.linalg.cholesky(covariance), normals[:, :-1]))

    donors, pool = np.empty(places.shape, np.float32), min(6, size)
    for index, (own, place, (pick, tie)) in enumerate(zip(fitted, places, uniforms, strict=True)):
        order = np.argsort(own, kind="stable")
        ranked = own[order]
        first = np.clip(np.searchsorted(ranked, place) - pool // 2, 0, size - pool)
        chosen = ranked[first + (pick * pool).astype(int)]
        low, high = np.searchsorted(ranked, chosen), np.searchsorted(ranked, chosen, "right")
        donors[index] = values[
            order[low + (tie * (high - low)).astype(int)]
        ]  # any donor with that fitted mean
    return donors
