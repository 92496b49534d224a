"""One logistic model fitted to many resamples, with an answer that is unique under separation."""

from dataclasses import dataclass

import numpy as np

from tbkit.numerics.logistic import LogisticFit, fit_logistic

PENALTY = 1e-6  # times half the sum of the squared log odds of the design's rows
_FLAT = 1e-4  # information per row below which only the penalty holds a coefficient


@dataclass(frozen=True)
class Basis:
    """A design with orthogonal columns, in which the penalty does not depend on how terms are coded.

    Attributes:
        kept: (terms,), false for a term that is empty or repeats earlier ones.
        columns: (rows, kept terms).
        to_terms: (kept terms, kept terms), which turns coefficients of `columns` into those of the terms.
        repeats: (kept terms, other terms), the other terms as combinations of the kept ones.
    """

    kept: np.ndarray
    columns: np.ndarray
    to_terms: np.ndarray
    repeats: np.ndarray

    def at(self, design: np.ndarray) -> np.ndarray:
        """Other rows of the same terms, in this basis."""
        return design[:, self.kept] @ self.to_terms

    def unsupported(self, design: np.ndarray) -> np.ndarray:
        """(terms,): the terms that these other rows need, and that the fitted rows say nothing of."""
        others = design[:, ~self.kept]
        needed = np.zeros(len(self.kept), bool)
        needed[~self.kept] = ~np.isclose(design[:, self.kept] @ self.repeats, others, atol=1e-6).all(axis=0)
        return needed


def orthogonal_basis(design: np.ndarray) -> Basis:
    """The basis of a design (rows, terms) that has at least one row."""
    rows, terms = design.shape
    kept, units = np.zeros(terms, bool), np.zeros((min(rows, terms), rows))
    for term, column in enumerate(design.T):
        known = units[: kept.sum()]
        residual = column - (known @ column) @ known
        residual -= (known @ residual) @ known
        if (length := np.linalg.norm(residual)) > 1e-9 * np.linalg.norm(column):
            units[len(known)], kept[term] = residual / length, True
    units = units[: kept.sum()]
    inverse = np.linalg.inv(units @ design[:, kept])
    scale = np.sqrt(rows)
    return Basis(kept, units.T * scale, inverse * scale, inverse @ units @ design[:, ~kept])


def fit_resamples(
    basis: Basis, successes: np.ndarray, trials: np.ndarray, start: np.ndarray | None = None
) -> LogisticFit:
    """Fit (fits, rows) of counts. `separated` marks the fits whose likelihood alone has no unique maximum.

    The penalty moves an ordinary coefficient by about 1e-5, and holds a separated cell near a log odds of 12.
    """
    rows, terms = basis.columns.shape
    coefficients = np.zeros((len(trials), terms)) + (0 if start is None else start)
    information = np.empty((len(trials), terms, terms))
    converged = np.zeros(len(trials), bool)
    for iterations in (5, 10, 200):  # most fits end early, and only the separated ones go on
        going = ~converged
        if not going.any():
            break
        fit = fit_logistic(
            basis.columns,
            successes[going],
            trials[going],
            precision=PENALTY * rows,
            start=coefficients[going],
            tolerance=1e-7,
            iterations=iterations,
        )
        coefficients[going], information[going], converged[going] = (
            fit.coefficients,
            fit.information,
            fit.converged,
        )
    separated = np.trace(np.linalg.inv(information), axis1=1, axis2=2) * rows * _FLAT > 1
    return LogisticFit(coefficients, information, converged, separated)


def unbounded_terms(basis: Basis, information: np.ndarray) -> np.ndarray:
    """(kept terms,): the coefficients of one fit that only the penalty keeps finite."""
    values, vectors = np.linalg.eigh(information)
    loadings = (basis.to_terms @ vectors) ** 2
    return loadings[:, values < _FLAT * len(basis.columns)].sum(axis=1) > 1e-5 * loadings.sum(axis=1)
