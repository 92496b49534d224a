"""The chained-equations sampler. All imputations advance together, as one array.

The data are a table of (columns, patients), with NaN for what is unknown. A variable of several levels is
a run of indicator columns, "at least the second level", "at least the third" and so on, each drawn among the
patients who have reached the one before: a continuation-ratio model.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from itertools import accumulate

import numpy as np

from tbkit.numerics.chain_rows import Cells, Completed, Equation, Rows, is_large, rows_for
from tbkit.numerics.posterior import WARM_UP, LogisticPosterior, draw_together, match_donors, starting_numbers

_UNDER_WAY = 12  # sweeps at once, each of which holds its random numbers
_LONG = 10  # sweeps
_SETTLED = 2  # the sweep by which the chains have left the rows that they began with


def _turns(equations: Sequence[Equation], sweeps: int) -> list[list[tuple[int, int]]]:
    """The (sweep, equation) pairs in turns, each as early as the columns that it reads and writes allow.

    Where only neighbours predict a visit, a sweep can start before the last has ended, and draws the same.
    """
    turns: list[list[tuple[int, int]]] = []
    targets = [equation.target for equation in equations]
    reads = [{*equation.predictors, equation.given, equation.target} for equation in equations]
    # An equation waits for those that write what it reads, and for those that read what it writes.
    rivals = [
        [other for other, theirs in enumerate(reads) if targets[other] in own or target in theirs]
        for target, own in zip(targets, reads, strict=True)
    ]
    after, ends = [0] * len(equations), [0] * _UNDER_WAY
    for sweep in range(sweeps):
        for index, others in enumerate(rivals):
            turn = max(ends[sweep], *[after[other] for other in others])
            if turn == len(turns):
                turns.append([])
            turns[turn].append((sweep, index))
            after[index] = turn + 1
        ends.append(len(turns))
    return turns


def warm_up_for(equations: Sequence[Equation], table: np.ndarray, sweeps: int) -> int:
    """The moves that each model makes before its first draw.

    In a long run the early sweeps do as well. Small models keep their own, so as to give the released draws.
    """
    return 0 if sweeps >= _LONG and any(is_large(equation, table) for equation in equations) else WARM_UP


class Chains:
    """One chain for each generator. A chain's draws do not depend on which others run beside it.

    `pilot` is one chain on the same table, whose completion tunes the coefficients' moves for all chains.
    """

    def __init__(
        self,
        table: np.ndarray,
        generators: Sequence[np.random.Generator],
        pilot: "Chains | None" = None,
        warm_up: int = WARM_UP,
    ) -> None:
        self.table, self.generators, self._pilot, self._warm_up = table, generators, pilot, warm_up
        self._completed = Completed(table, len(generators))
        self._last: dict[int, tuple[Rows, np.ndarray, np.ndarray]] = {}
        self._models: dict[Equation, tuple[Rows, LogisticPosterior]] = {}
        self._tunings: dict[Equation, tuple[Rows, LogisticPosterior]] = {}

    @property
    def state(self) -> np.ndarray:
        """(chains, columns, patients), the table as now completed."""
        return self._completed.state

    def last(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each indicator column, the log odds and uniforms of its latest draw."""
        return {
            column: (rows.select(by_row), uniforms) for column, (rows, by_row, uniforms) in self._last.items()
        }

    def sweep(self, equations: Sequence[Equation]) -> None:
        """Draw from each equation in turn."""
        for equation, numbers in zip(equations, self._numbers(equations), strict=True):
            self._draw([(equation, *numbers)])

    def sweeps(self, equations: Sequence[Equation], count: int, watched: np.ndarray) -> Iterator[np.ndarray]:
        """As `count` calls of `sweep`. It yields, for each, (chains, columns) sums over the `watched` cells.

        `watched` is a (columns, patients) mask within the unknown cells.
        """
        totals = np.zeros((count, len(self.generators), len(self.table)), np.float32)
        if not equations:
            yield from totals
            return
        # The first sweep goes in order, since each model takes random numbers as it starts.
        turns = [[(0, index)] for index in range(len(equations))]
        turns += [[(sweep + 1, index) for sweep, index in turn] for turn in _turns(equations, count - 1)]
        counted = [watched[equation.target, equation.unknown].astype(np.float32) for equation in equations]
        numbers: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        left = [len(equations)] * count
        for turn in turns:
            for sweep in sorted({sweep for sweep, _ in turn} - numbers.keys()):
                numbers[sweep] = self._numbers(equations)
            drawn = self._draw([(equations[index], *numbers[sweep][index]) for sweep, index in turn])
            for sweep, index in turn:
                equation, column = equations[index], equations[index].target
                if equation.continuous:
                    whole = watched[column].astype(np.float32)
                    totals[sweep, :, column] = np.einsum("mp,p->m", self.state[:, column], whole)
                else:
                    totals[sweep, :, column] = drawn[equation].astype(np.float32) @ counted[index]
                left[sweep] -= 1
                if not left[sweep]:
                    del numbers[sweep]
                    if sweep == _SETTLED:
                        self._completed.recount()
                    yield totals[sweep]

    def _numbers(self, equations: Sequence[Equation]) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each equation's normals and uniforms for one sweep."""
        if not equations:
            return []
        terms = [len(item.predictors) + item.continuous for item in equations]
        draws = [len(item.unknown) + (len(item.unknown) if item.continuous else 2) for item in equations]
        normals = np.empty((len(self.generators), sum(terms)))
        uniforms = np.empty((len(self.generators), sum(draws)), np.float32)
        for generator, own_normals, own_uniforms in zip(self.generators, normals, uniforms, strict=True):
            generator.standard_normal(out=own_normals)
            generator.random(out=own_uniforms, dtype=np.float32)
        return [
            (normals[:, normal - term : normal], uniforms[:, uniform - draw : uniform])
            for term, normal, draw, uniform in zip(
                terms, accumulate(terms), draws, accumulate(draws), strict=True
            )
        ]

    def coefficients(self, equation: Equation) -> np.ndarray:
        """(chains, columns): the latest draw of a logistic equation's coefficients, 0 for other columns."""
        rows, posterior = self._models[equation]
        assert posterior.beta is not None
        if rows.used is not None:
            return posterior.beta
        beta = np.zeros((len(self.generators), len(self.table)))
        beta[:, equation.predictors] = posterior.beta
        return beta

    def acceptance(self) -> float:
        """The share of proposed moves that were made, for the model that made fewest."""
        return min(
            (model.accepted.mean() / model.proposed for _, model in self._models.values()), default=1.0
        )

    def _draw(self, tasks: Sequence[tuple[Equation, np.ndarray, np.ndarray]]) -> dict[Equation, np.ndarray]:
        """Draw from equations that do not read each other's targets, each with its normals and uniforms."""
        drawn, alike = {}, defaultdict(list)
        for equation, normals, uniforms in tasks:
            if equation.continuous:
                drawn[equation] = self._match(equation, normals, uniforms)
            else:
                rows = self._model(equation)[0]
                alike[rows.design.shape if isinstance(rows, Cells) else equation].append(
                    (equation, normals, uniforms)
                )
        for group in alike.values():
            models = [self._models[equation] for equation, *_ in group]
            data = [
                (rows.read(self._completed), normals, uniforms[:, :2])
                for (rows, _), (_, normals, uniforms) in zip(models, group, strict=True)
            ]
            log_odds = draw_together([posterior for _, posterior in models], data)
            for (rows, _), (equation, _, uniforms), by_row in zip(models, group, log_odds, strict=True):
                self._last[equation.target] = rows, by_row, uniforms[:, 2:]
                drawn[equation] = uniforms[:, 2:] * 2 - 1 < rows.lean(by_row)
                if equation.given is not None:
                    drawn[equation] &= self._completed.marks[equation.given, equation.unknown].T == 1
        for equation, values in drawn.items():
            self._completed.write(equation, values)
        return drawn

    def _model(self, equation: Equation) -> tuple[Rows, LogisticPosterior]:
        if equation not in self._models:
            tuned = (self._pilot or self)._tuning(equation)
            rows, posterior = copy(tuned[0]), copy(tuned[1])
            numbers = starting_numbers(self.generators, len(equation.predictors), self._warm_up)
            posterior.start(rows.read(self._completed), *numbers)
            self._models[equation] = rows, posterior
        return self._models[equation]

    def _tuning(self, equation: Equation) -> tuple[Rows, LogisticPosterior]:
        """A model that has not started, tuned on this chain. The first pass reads only what it has settled."""
        if equation not in self._tunings:
            rows = rows_for(equation, self._completed)
            self._tunings[equation] = rows, LogisticPosterior(rows.read(self._completed), rows.used)
        return self._tunings[equation]

    def _match(self, equation: Equation, normals: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        design = self.state.take(equation.predictors, axis=1)
        return match_donors(
            design[:, :, equation.known],
            self.table[equation.target, equation.known].astype(np.float32),
            design[:, :, equation.unknown],
            normals,
            uniforms.reshape(len(design), 2, -1).astype(float),
        )
