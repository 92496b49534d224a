"""The posterior of each arm's multivariate normal model, or of its latent (probit) form.

The model is written as a regression of each visit on the covariates and the visits before it. That is an
unstructured mean and covariance, and a patient's visits after their last result drop out of the likelihood,
so they do not slow the chain. In the latent form a result is the sign of a value whose regression has a
residual variance of 1.

The latent chain magnifies rounding error, so sums in another order give other draws from the same posterior. To
reproduce released results, keep the arithmetic as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tbkit.core.progress import progress
from tbkit.numerics.normal_draws import Joint, draw_tail, gibbs_sweep, tail_of

CHAINS = 4
INTERCEPT_SD = 3.0  # the latent model's priors; a covariate is in standard deviations
COVARIATE_SD = 1.0
PREVIOUS_SD = 1.0  # for the visit before; for one `lag` visits back it is this over `lag`
RIDGE = 0.25  # the normal model's prior on each slope: the information in one patient's 0 or 1
_RELAX = -0.9
_WATCHED = 150  # at most so many patients, evenly spread, give the levels by which the chains are judged
_WARM_UP = 10  # iterations without over-relaxation, which would swing a poor start about


@dataclass(frozen=True)
class Posterior:
    """Draws for one arm. A latent model's are scaled so that each visit has variance 1.

    Attributes:
        coefficients: (draws, visits, terms) of the mean.
        root: (draws, visits, visits), the covariance's lower Cholesky factor.
        values: (draws, visits, patients), the completed or latent values that go with each draw.
        levels: (iterations, chains, visits), the mean result, or the chance of a positive.
        correlations: (iterations, chains, visits - 1), of each visit with the one before.
    """

    coefficients: np.ndarray
    root: np.ndarray
    values: np.ndarray
    levels: np.ndarray
    correlations: np.ndarray

    def joint(self, design: np.ndarray, draws: slice = slice(None)) -> Joint:
        """The distribution in this arm of patients with `design` (terms, patients)."""
        return Joint(self.coefficients[draws] @ design, self.root[draws])


class _Arm:
    """All chains of one arm, with its patients in order of their last result, the latest first."""

    def __init__(
        self, results: np.ndarray, design: np.ndarray, random: np.random.Generator, latent: bool, ridge: float
    ) -> None:
        order = np.argsort(tail_of(~np.isnan(results)).sum(axis=0), kind="stable")
        self.watched, counts = np.unique(design[:, :: -(-len(order) // _WATCHED)], axis=1, return_counts=True)
        self.shares, self.restore = counts / counts.sum(), np.argsort(order)
        results, self.design = results[:, order], design[:, order]
        self.latent, self.random, terms = latent, random, len(design)
        self.held = ~np.isnan(results)
        self.tail = tail_of(self.held)
        self.reach = (~self.tail).sum(axis=1)
        seen, known = self.held.sum(axis=1), np.nan_to_num(results)
        self.seen = seen
        mean = known.sum(axis=1, keepdims=True) / np.maximum(seen, 1)[:, None]
        self.prior_square = (((known - mean) * self.held) ** 2).sum(axis=1) / (seen + 1) + ridge / (seen + 1)
        start = np.where(self.held, known, mean)
        if latent:
            # Each chain starts with another share of its variance lasting over visits: from little to much.
            lasting = np.linspace(0.2, 2, CHAINS)[:, None, None] * random.random((CHAINS, 1, len(results.T)))
            size = np.abs(random.standard_normal((CHAINS, *results.shape))) + lasting
            start = np.where(start > 0.5, size, -size)
        self.table = np.empty((CHAINS, terms + len(results), len(results.T)))
        self.table[:, :terms], self.table[:, terms:] = self.design, start
        self.values = self.table[:, terms:]

    def draw_unseen(self, coefficients: np.ndarray, root: np.ndarray, relax: float) -> None:
        joint, left = Joint(coefficients @ self.design, root), slice(self.reach[-1], None)
        noise = self.random.standard_normal(self.values[:, :, left].shape)
        self.values[:, :, left] = draw_tail(
            self.values[:, :, left], self.tail[:, left], joint.of(left), noise
        )
        gibbs_sweep(self.values, self.held, self.reach, joint, self.random, latent=self.latent, relax=relax)


class _Regressions:
    """Each visit's regression, for (arms, chains). They cost little but the calls, so the arms go together."""

    def __init__(self, arms: Sequence[_Arm], first: np.ndarray, ridge: float) -> None:
        self.arms, self.latent = arms, arms[0].latent
        self.terms, visits = len(arms[0].design), len(first)
        self.predictors = [
            np.r_[: self.terms, self.terms + start : self.terms + visit] for visit, start in enumerate(first)
        ]
        self.prior = np.full((visits, self.terms + visits), ridge)
        self.prior[:, 0] = 1e-4
        if self.latent:
            lag = np.arange(visits)[:, None] - np.arange(visits)
            self.prior[:, self.terms :] = (np.maximum(lag, 1) / PREVIOUS_SD) ** 2
            self.prior[:, : self.terms] = COVARIATE_SD**-2
            self.prior[:, 0] = INTERCEPT_SD**-2
        self._ridges = [
            np.diag(own[columns]) for own, columns in zip(self.prior, self.predictors, strict=True)
        ]
        self.slopes = np.zeros((len(arms), CHAINS, visits, self.terms + visits))
        self.residual_sd = np.ones((len(arms), CHAINS, visits))

    def draw(self, relax: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean's coefficients and the covariance's root, given the arms' values."""
        visits, width = self.prior.shape
        squares = np.zeros((len(self.arms), CHAINS, width, width))
        for visit in reversed(range(visits)):
            end = self.terms + visit + 1
            squares = squares[..., :end, :end]
            for arm, own in zip(self.arms, squares, strict=True):
                joining = arm.table[
                    :, :end, arm.reach[visit + 1] if visit + 1 < visits else 0 : arm.reach[visit]
                ]
                own += joining @ joining.swapaxes(1, 2)
            self._regress(visit, squares, relax)
        spread = np.linalg.inv(np.eye(visits) - self.slopes[..., self.terms :])
        return spread @ self.slopes[..., : self.terms], np.tril(spread) * self.residual_sd[..., None, :]

    def _regress(self, visit: int, squares: np.ndarray, relax: float) -> None:
        columns, size = self.predictors[visit], len(self.predictors[visit])
        information = squares[..., columns[:, None], columns] + self._ridges[visit]
        cross, total = squares[..., columns, -1:], squares[..., -1, -1]
        normals = np.array([arm.random.standard_normal((CHAINS, size, 1)) for arm in self.arms])
        noise = np.linalg.cholesky(information) @ normals
        if not self.latent:
            mode, error = np.moveaxis(
                np.linalg.solve(information, np.concatenate([cross, noise], axis=-1)), -1, 0
            )
            residuals = total - (mode * cross[..., 0]).sum(axis=-1)
            for arm, residual, sd in zip(self.arms, residuals, self.residual_sd[..., visit], strict=True):
                # Each slope costs a degree of freedom, as under a flat prior, but the seen results always leave two.
                freedom = arm.reach[visit] - min(size, arm.seen[visit] - 1) + 1
                sd[:] = np.sqrt((residual + arm.prior_square[visit]) / arm.random.chisquare(freedom, CHAINS))
            self.slopes[:, :, visit, columns] = mode + self.residual_sd[..., visit, None] * error
            return
        beta = np.linalg.solve(information, (1 - relax) * cross + np.sqrt(1 - relax**2) * noise)
        beta += relax * self.slopes[:, :, visit, columns, None]
        self.slopes[:, :, visit, columns] = beta[..., 0]
        self._stretch(visit, total + (beta * (information @ beta - 2 * cross)).sum(axis=(-2, -1)))

    def _stretch(self, visit: int, residual: np.ndarray) -> None:
        """Rescale a visit's latent values with the slopes that lead to and from it (Liu and Sabatti 2000).

        No sign changes. The factor is proposed from the visit's own regression, and accepted by the priors of
        the later regressions, whose fit it leaves as it was.
        """
        column = self.terms + visit
        later = self.slopes[:, :, visit + 1 :, column]
        square, waits = np.ones((2, *residual.shape))
        for index, arm in enumerate(self.arms):
            freedom = arm.reach[visit] + len(self.predictors[visit]) - np.count_nonzero(later[index, 0])
            if freedom >= 1 and arm.reach[visit]:
                square[index] = arm.random.chisquare(freedom, CHAINS) / residual[index]
                waits[index] = arm.random.standard_exponential(CHAINS)
        cost = 0.5 * (later**2 @ self.prior[visit + 1 :, column]) * (1 / square - 1)
        factors = np.sqrt(np.where(waits > cost, square, 1))[..., None]
        for arm, factor in zip(self.arms, factors, strict=True):
            arm.values[:, visit] *= factor
        self.slopes[:, :, visit] *= factors
        later /= factors


def draw_posteriors(
    data: Sequence[tuple[np.ndarray, np.ndarray, np.random.Generator]],
    *,
    latent: bool,
    draws: int,
    burn_in: int,
    thin: int,
    first: np.ndarray | None = None,
    ridge: float = RIDGE,
) -> list[Posterior]:
    """Sample by data augmentation, keeping every `thin`th iteration of each chain after `burn_in`.

    `data` holds each arm's results, design and random numbers, and no arm's draws depend on another's. The
    results are (visits, patients) with NaN for unseen. They are 0 and 1, or for the normal model any numbers:
    then `ridge` must suit their scale, and near 0 it gives the flat prior of Carpenter et al. (2013). A design
    is (terms, patients), a row of ones and then centred covariates. `first` gives for each visit the earliest
    visit that predicts it: by default, the first of all.
    """
    arms = [_Arm(*own, latent, ridge) for own in data]
    regressions = _Regressions(arms, np.zeros(len(arms[0].reach), int) if first is None else first, ridge)
    kept: list[list[tuple[np.ndarray, ...]]] = [[] for _ in arms]
    levels, correlations = [], []
    for iteration in progress(range(1, burn_in + thin * -(-draws // CHAINS) + 1), "Fitting the arms"):
        relax = _RELAX if latent and iteration > _WARM_UP else 0.0
        means, roots = regressions.draw(relax)
        sds = np.linalg.norm(roots, axis=-1, keepdims=True)
        correlations.append(
            (roots[:, :, 1:] * roots[:, :, :-1] / (sds[:, :, 1:] * sds[:, :, :-1])).sum(axis=-1)
        )
        for arm, own, coefficients, root, sd in zip(arms, kept, means, roots, sds, strict=True):
            arm.draw_unseen(coefficients, root, relax)
            level = coefficients @ arm.watched
            levels.append((ndtr(level / sd) if latent else level) @ arm.shares)
            if iteration > burn_in and (iteration - burn_in) % thin == 0:
                scale = sd if latent else 1.0
                own.append(
                    (coefficients / scale, root / scale, (arm.values / scale)[:, :, arm.restore].astype("f4"))
                )
    posteriors = []
    for index, own in enumerate(kept):
        coefficients, root, values = (np.concatenate(part)[:draws] for part in zip(*own, strict=True))
        traces = np.array(levels[index :: len(arms)]), np.array(correlations)[:, index]
        posteriors.append(Posterior(coefficients, root, values, *traces))
    return posteriors
