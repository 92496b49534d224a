"""The chained-equations sampler. All imputations advance together, as one array.

The data are a table of (columns, patients), with NaN for what is unknown. A variable of several levels is
a run of indicator columns, "at least the second level", "at least the third" and so on, each drawn among the
patients who have reached the one before: a continuation-ratio model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tbkit.numerics.posterior import LogisticPosterior, match_donors, predict


@dataclass(frozen=True, eq=False)
class Equation:
    """How the column `target` is drawn. `given` is the indicator before it in its run, if any."""

    target: int
    predictors: tuple[int, ...]
    known: np.ndarray  # (patients,) mask of those the model is fitted to
    unknown: np.ndarray  # positions of the patients to draw for
    given: int | None = None
    continuous: bool = False


class _Cells:
    """Equal rows of a design collapsed into counts, for a model whose changing predictors are indicators."""

    def __init__(
        self, equation: Equation, table: np.ndarray, fixed: np.ndarray, changing: list[int], size: int
    ) -> None:
        patterns, cell = np.unique(np.nan_to_num(table[fixed]), axis=1, return_inverse=True)
        count = patterns.shape[1]
        self.cells, self.changing = count << len(changing), changing
        self.place = (count << np.arange(len(changing))).astype(np.float32)
        design = np.empty((len(table), self.cells), np.float32)
        design[fixed] = np.tile(patterns, 1 << len(changing))
        design[changing] = np.arange(self.cells) // self.place[:, None] % 2
        self.design = design[None, list(equation.predictors)]

        # Patients whose predictors are all known are counted once; only the rest are counted in each sweep.
        code = cell.ravel() + self.cells * (table[equation.target] == 1)
        open_ = np.isnan(table[changing]).any(axis=0)
        settled, self.open = equation.known & ~open_, np.flatnonzero(equation.known & open_)
        settled_code = (code[settled] + self.place @ table[changing][:, settled]).astype(int)
        self.settled = np.bincount(settled_code, minlength=2 * self.cells)
        self.open_code = code[self.open] + 2 * self.cells * np.arange(size)[:, None]
        self.unknown, self.unknown_code = equation.unknown, cell.ravel()[equation.unknown]

    def count(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's balance and trials, and the cell of each patient to draw for."""
        offset = self.place @ state[:, self.changing]
        code = offset.take(self.open, axis=1).astype(np.intp) + self.open_code
        counts = np.bincount(code.ravel(), minlength=len(state) * 2 * self.cells).reshape(len(state), -1)
        counts = (counts + self.settled).astype(np.float32)
        negatives, positives = counts[:, : self.cells], counts[:, self.cells :]
        cell = offset.take(self.unknown, axis=1).astype(np.intp) + self.unknown_code
        return positives - negatives, positives + negatives, cell


class _Indicator:
    """The logistic model of one equation, fitted to counts where that is fewer rows than patients."""

    def __init__(self, equation: Equation, table: np.ndarray, size: int) -> None:
        self.equation, self.posterior = equation, LogisticPosterior(size, len(equation.predictors))
        self.trials = equation.known[None].astype(np.float32)
        self.balance = np.where(equation.known, 2 * table[equation.target] - 1, 0)[None].astype(np.float32)
        predictors = np.array(equation.predictors)
        values = table[predictors]
        changing = np.isnan(values).any(axis=1)
        indicators = (np.isnan(values) | (values == 0) | (values == 1))[changing].all()
        self.cells, room = None, table.shape[1] // 4 >> int(changing.sum())
        if indicators and room and np.unique(values[~changing], axis=1).shape[1] <= room:
            self.cells = _Cells(equation, table, predictors[~changing], predictors[changing].tolist(), size)

    def log_odds(self, state: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """(imputations, patients to draw for), from newly drawn coefficients."""
        if self.cells is None:
            design = state.take(self.equation.predictors, axis=1)
            beta = self.posterior.draw(design, self.balance, self.trials, normals)
            return predict(design, beta).take(self.equation.unknown, axis=1)
        balance, trials, cell = self.cells.count(state)
        by_cell = predict(self.cells.design, self.posterior.draw(self.cells.design, balance, trials, normals))
        return by_cell.take(cell + self.cells.cells * np.arange(len(state))[:, None])


class Chains:
    """One chain for each generator. A chain's draws do not depend on which others run beside it.

    Attributes:
        state: (chains, columns, patients), the table as now completed.
        last: for each indicator column, the log odds and uniforms of its latest draw.
    """

    def __init__(self, table: np.ndarray, generators: Sequence[np.random.Generator]) -> None:
        self.table, self.generators = table, generators
        self.state = np.repeat(np.nan_to_num(table).astype(np.float32)[None], len(generators), axis=0)
        self.last: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._models: dict[Equation, _Indicator] = {}

    def sweep(self, equations: Sequence[Equation]) -> None:
        """Draw from each equation in turn."""
        if not equations:
            return
        normal_ends = np.cumsum([len(item.predictors) + item.continuous for item in equations])
        uniform_ends = np.cumsum([len(item.unknown) * (1 + item.continuous) for item in equations])
        normals = np.empty((len(self.state), normal_ends[-1]))
        uniforms = np.empty((len(self.state), uniform_ends[-1]), np.float32)
        for generator, own_normals, own_uniforms in zip(self.generators, normals, uniforms, strict=True):
            generator.standard_normal(out=own_normals)
            generator.random(out=own_uniforms, dtype=np.float32)
        shares = np.split(normals, normal_ends[:-1], axis=1), np.split(uniforms, uniform_ends[:-1], axis=1)
        for equation, normal, uniform in zip(equations, *shares, strict=True):
            draw = self._match if equation.continuous else self._indicate
            self.state[:, equation.target, equation.unknown] = draw(equation, normal, uniform)

    def _indicate(self, equation: Equation, normals: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        if equation not in self._models:
            self._models[equation] = _Indicator(equation, self.table, len(self.state))
        log_odds = self._models[equation].log_odds(self.state, normals)
        self.last[equation.target] = log_odds, uniforms
        drawn = 2 * uniforms - 1 < np.tanh(log_odds / 2)
        return (
            drawn
            if equation.given is None
            else drawn & (self.state[:, equation.given, equation.unknown] == 1)
        )

    def _match(self, equation: Equation, normals: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        design = self.state.take(equation.predictors, axis=1)
        return match_donors(
            design[:, :, equation.known],
            self.table[equation.target, equation.known].astype(np.float32),
            design[:, :, equation.unknown],
            normals,
            uniforms.reshape(len(design), 2, -1).astype(float),
        )
