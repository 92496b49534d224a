"""Posterior draws of regression coefficients, for every imputation at once.

A design is (imputations, terms, rows), or (1, terms, rows) if all share it, in single precision. Its first
term is the intercept, and the others are indicators or have a standard deviation of one half.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from tbkit.numerics.logistic import fit_logistic

SLOPE_SD = 2.5
INTERCEPT_SD = 5.0
WARM_UP = 4  # moves before the first draw
_UNKNOWN = np.zeros(0)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if matrices.shape[-3] == 1:
        return vectors @ matrices[..., 0, :, :].swapaxes(-1, -2)
    return (matrices @ vectors[..., None])[..., 0]


def predict(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """(imputations, rows) linear predictors."""
    coefficients = coefficients.astype(np.float32, copy=False)
    if design.shape[-3] == 1:
        return coefficients @ design[..., 0, :, :]
    return (coefficients[..., None, :] @ design)[..., 0, :]


@dataclass(slots=True)
class Data:
    """`trials` counts the patients of each row and `balance` is their positives less their negatives.

    Both are (imputations, rows) or (1, rows).
    """

    KIND: ClassVar[type[np.floating]] = np.float64  # of the coefficients and their moves

    design: np.ndarray
    balance: np.ndarray
    trials: np.ndarray

    def first_design(self) -> np.ndarray:
        """(terms, rows) of the first imputation."""
        return self.design[..., 0, :, :]

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return predict(self.design, coefficients)

    def total(self, by_row: np.ndarray) -> np.ndarray:
        """(imputations, terms): the rows summed with these weights."""
        return _times(self.design, by_row)

    def height(self, half: np.ndarray, log_cosh: np.ndarray) -> np.ndarray:
        """The log-likelihood but for a constant, from half the log odds. It overwrites `log_cosh`."""
        log_cosh *= self.trials
        terms = np.subtract(self.balance * half, log_cosh, out=log_cosh)
        return terms.astype(float) @ np.ones(terms.shape[-1])  # quicker than a sum over short rows


@dataclass(slots=True)
class PartlyShared(Data):
    """Data whose first rows, `shared` (terms, rows), are in every imputation. `design` has the others."""

    KIND = np.float32

    shared: np.ndarray

    def first_design(self) -> np.ndarray:
        return np.hstack([self.shared, self.design[0]])

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        predicted, end = np.empty(self.trials.shape, np.float32), self.shared.shape[1]
        np.matmul(coefficients, self.shared, out=predicted[:, :end])
        np.matmul(coefficients[:, None], self.design, out=predicted[:, None, end:])
        return predicted

    def total(self, by_row: np.ndarray) -> np.ndarray:
        end = self.shared.shape[1]
        total = by_row[:, :end] @ self.shared.T
        total += (self.design @ by_row[:, end:, None])[..., 0]
        return total

    def height(self, half: np.ndarray, log_cosh: np.ndarray) -> np.ndarray:
        return np.subtract(np.vecdot(self.balance, half), np.vecdot(self.trials, log_cosh))


class _Place(NamedTuple):
    """Where each draw stands. The moves work with half the coefficients, which is what tanh takes."""

    half: np.ndarray
    force: np.ndarray  # the log posterior's gradient in those halves
    height: np.ndarray  # its value
    predicted: np.ndarray  # half the log odds


class LogisticPosterior:
    """One logistic model under a weak normal prior: a draw of its coefficients for each imputation.

    Each sweep moves every draw by Hamiltonian Monte Carlo (Neal 2011), far enough to forget where it was.
    That needs gradients alone, and it samples the posterior itself. The usual normal approximation about the
    mode adds about half an event for each term to the expected count of a rare result.

    The constructor takes the first imputation as typical. Its mode and curvature set the start and the scale of the
    moves but not the distribution drawn from. With `used`, only those terms of a design are in the model, and
    the others' coefficients stay 0. `prior` is (2, terms): each coefficient's mean and standard deviation, in
    place of the usual ones. A further axis in front of every array stacks models whose priors have one spread.

    Attributes:
        beta: (imputations, terms), the latest draws.
        accepted: (imputations,) how many moves each has made, of `proposed`.
    """

    def __init__(self, data: Data, used: np.ndarray | None = None, prior: np.ndarray | None = None) -> None:
        design = data.first_design()
        *stack, width, _ = design.shape
        used = np.arange(width) if used is None else used
        if prior is None:
            prior = np.array([np.zeros(width), np.r_[INTERCEPT_SD, np.full(width - 1, SLOPE_SD)]])
        centre, self.precision = prior[..., :1, :], prior.reshape(-1, width)[1] ** -2
        trials, balance = (
            np.atleast_2d(item[..., 0, :]).astype(float) for item in (data.trials, data.balance)
        )
        held = np.flatnonzero(trials.any(axis=0))
        design, trials = design[..., used, :][..., held].astype(float), trials[:, held]
        fit = fit_logistic(
            design.swapaxes(-1, -2),
            (trials + balance[:, held]) / 2,
            trials,
            precision=self.precision[used],
            offset=(centre[..., used] @ design)[..., 0, :],
            tolerance=1e-2,
        )
        self.mode = np.zeros((*stack, 1, width), data.KIND)
        self.scale = np.zeros((*stack, width, len(used)), data.KIND)
        self.mode[..., used] = fit.coefficients.reshape(*stack, 1, -1) + centre[..., used]
        self.scale[..., used, :] = np.linalg.cholesky(np.linalg.inv(fit.information))
        self._covariance = self.scale @ self.scale.swapaxes(-1, -2)
        self._stiffness = 4 * self.precision[None].astype(data.KIND)
        self._centre = centre / 2 if centre.any() else None
        self.leaps = max(3, round(1.5 * len(used) ** 0.25))  # keeps the error in energy level as terms grow
        self.beta: np.ndarray | None = None
        self.accepted, self.proposed = np.zeros(1, int), 0

    def start(self, data: Data, normals: np.ndarray, uniforms: np.ndarray) -> None:
        """Begin from the normal approximation and move away from it, with the `starting_numbers`."""
        self.beta = self.mode + normals[..., -1, :].astype(data.KIND) @ self.scale.swapaxes(-1, -2)
        if not (moves := uniforms.shape[-2]):
            return
        place = self._place(data)
        for move in range(moves):
            place = self._move(data, place, normals[..., move, :], uniforms[..., move, :], again=True)

    def draw(self, data: Data, *, normals: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Move `beta`, and return its log odds (imputations, rows).

        `normals` is (imputations, terms) and `uniforms` (imputations, 2).
        """
        half = self._move(data, self._place(data), normals, uniforms).predicted
        half += half
        return half

    def _place(self, data: Data) -> _Place:
        assert self.beta is not None
        if self._stiffness.shape != self.beta.shape:  # short rows broadcast slowly
            self._stiffness = np.broadcast_to(self._stiffness, self.beta.shape).copy()
        return self._evaluate(data, self.beta * 0.5, with_height=True)

    def _move(
        self, data: Data, start: _Place, normals: np.ndarray, uniforms: np.ndarray, again: bool = False
    ) -> _Place:
        """Where the draws then stand. Its force and height are right only if they are to move `again`."""
        # About a quarter of an orbit, which forgets the start. Short moves get out of tight corners.
        size = ((0.35 + 0.65 * np.sqrt(uniforms[..., :1])) / self.leaps).astype(data.KIND, copy=False)
        normals = normals.astype(data.KIND, order="C")
        # Short rows broadcast slowly, so the factor is spread out once.
        squared = (size * size).repeat(start.half.shape[-1], axis=-1)
        stride = (size * normals) @ self.scale.swapaxes(-1, -2)
        place, pushed = start, start.force * 0.5
        force = pushed
        for leap in range(1, self.leaps + 1):
            stride += squared * (force @ self._covariance)
            place = self._evaluate(data, place.half + stride, with_height=leap == self.leaps)
            force = place.force if leap < self.leaps else place.force * 0.5
            pushed += force
        gained = size * (pushed @ self.scale)  # the change in momentum
        energy = np.vecdot(gained, gained * 0.5 + normals) - (place.height - start.height)
        accept = np.log1p(-uniforms[..., 1]) < -energy
        self.accepted, self.proposed = self.accepted + accept, self.proposed + 1
        refused = (~accept).nonzero()
        place.half[refused], place.predicted[refused] = start.half[refused], start.predicted[refused]
        if again:
            place.force[refused], place.height[refused] = start.force[refused], start.height[refused]
        self.beta = place.half * 2
        return place

    def _evaluate(self, data: Data, half: np.ndarray, with_height: bool) -> _Place:
        balance, trials, predicted = data.balance, data.trials, data.predict(half)
        lean = np.tanh(predicted)  # 2p - 1, and far quicker than expit
        away = half if self._centre is None else half - self._centre
        pull = self._stiffness * away
        work = trials * lean
        force = data.total(np.subtract(balance, work, out=work)).astype(data.KIND, copy=False)
        force -= pull
        if not with_height:
            return _Place(half, force, _UNKNOWN, predicted)
        # log cosh x = |x| - log(1 + |tanh x|). log1p is six times slower.
        np.abs(lean, out=lean)
        lean += 1
        np.abs(predicted, out=work)
        work -= np.log(lean, out=lean)
        height = data.height(predicted, work) - np.vecdot(pull, away) * 0.5
        return _Place(half, force, height, predicted)


def starting_numbers(
    generators: Sequence[np.random.Generator], terms: int, moves: int = WARM_UP
) -> tuple[np.ndarray, np.ndarray]:
    """The normals and uniforms with which a model of so many terms starts, for each imputation."""
    normals, uniforms = np.empty((len(generators), moves + 1, terms)), np.empty((len(generators), moves, 2))
    for generator, own_normals, own_uniforms in zip(generators, normals, uniforms, strict=True):
        generator.standard_normal(out=own_normals)
        generator.random(out=own_uniforms)
    return normals, uniforms


def draw_together(
    posteriors: Sequence[LogisticPosterior], tasks: Sequence[tuple[Data, np.ndarray, np.ndarray]]
) -> Sequence[np.ndarray]:
    """`draw` for models of one shape, under the usual prior, in one pass. Small models cost little but the calls.

    `tasks` holds each model's data, normals and uniforms.
    """
    if len(posteriors) == 1:
        data, normals, uniforms = tasks[0]
        return [posteriors[0].draw(data, normals=normals, uniforms=uniforms)]
    stack = copy(posteriors[0])
    for name in ("beta", "accepted", "scale", "_covariance", "_stiffness"):
        setattr(stack, name, np.array([getattr(posterior, name) for posterior in posteriors]))
    parts = zip(
        *((data.design, data.balance, data.trials, *numbers) for data, *numbers in tasks), strict=True
    )
    design, balance, trials, normals, uniforms = map(np.array, parts)
    log_odds = stack.draw(Data(design, balance, trials), normals=normals, uniforms=uniforms)
    assert stack.beta is not None
    for posterior, beta, accepted in zip(posteriors, stack.beta, stack.accepted, strict=True):
        posterior.beta, posterior.accepted, posterior.proposed = beta, accepted, posterior.proposed + 1
    return list(log_odds)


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
