"""What the chained equations read: the completed table, and each equation's data in as few rows as will do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbkit.numerics.patterns import Patterns, are_indicators, can_count, number_rows
from tbkit.numerics.posterior import Data, PartlyShared

MANY, ENOUGH = 12, 250  # predictors and patients, below which `_Held` costs more than it saves


@dataclass(frozen=True, eq=False)
class Equation:
    """How the column `target` is drawn. `given` is the indicator before it in its run, if any."""

    target: int
    predictors: tuple[int, ...]
    known: np.ndarray  # (patients,) mask of those the model is fitted to
    unknown: np.ndarray  # positions of the patients to draw for
    given: int | None = None
    continuous: bool = False


class Completed:
    """The table as each chain has completed it, in the layouts that the models read.

    Attributes:
        marks: (columns, patients, chains) bytes, for the indicators. One patient's values lie together, so
            they are quick to write and to count.
        room: space for a design, since new memory is slow.
    """

    def __init__(self, table: np.ndarray, chains: int) -> None:
        """All chains start from `table`, (columns, patients), with 0 for each NaN."""
        self.table, state = table, np.nan_to_num(table)
        self._state = np.repeat(state.astype(np.float32)[None], chains, axis=0)
        self.marks = np.repeat((state == 1).astype(np.uint8)[:, :, None], chains, axis=2)
        self.room = np.empty(self._state.size, np.float32)
        self._behind: dict[int, np.ndarray] = {}
        self._patterns: Patterns | None = None
        self._numbered: dict[bytes, np.ndarray] = {}

    @property
    def state(self) -> np.ndarray:
        """(chains, columns, patients). It catches up with `marks` only when read, which counts never do."""
        while self._behind:
            column, patients = self._behind.popitem()
            self._state[:, column, patients] = self.marks[column, patients].T
        return self._state

    @property
    def patterns(self) -> Patterns:
        """The rows of `state`, counted. Once read, they follow every write."""
        self._patterns = self._patterns or Patterns(self.table, self.state)
        return self._patterns

    def recount(self) -> None:
        """Choose the common rows anew."""
        self._patterns = None

    def numbered(self, columns: np.ndarray) -> np.ndarray:
        """`number_rows` of these complete columns. Most equations have the same ones."""
        if (key := columns.tobytes()) not in self._numbered:
            self._numbered[key] = number_rows(self.table[columns])
        return self._numbered[key]

    @cached_property
    def countable(self) -> bool:
        return can_count(self.table)

    def write(self, equation: Equation, drawn: np.ndarray) -> None:
        """`drawn` is (chains, patients to draw for)."""
        if equation.continuous:
            self._state[:, equation.target, equation.unknown] = drawn
            return
        if self._patterns:
            before = np.ascontiguousarray(self.marks[equation.target].take(equation.unknown, axis=0).T)
            changed = np.flatnonzero(drawn != before.view(bool))
            chains = changed // len(equation.unknown)
            patients = equation.unknown[changed - chains * len(equation.unknown)]
            if not self._patterns.flip(equation.target, chains, patients):
                self._patterns = None
        self.marks[equation.target, equation.unknown] = drawn.T
        self._behind[equation.target] = equation.unknown


def _reads_most(equation: Equation, table: np.ndarray) -> bool:
    return len(equation.predictors) > 0.75 * len(table)


def is_large(equation: Equation, table: np.ndarray) -> bool:
    """Whether it has many patients, and most of the table's columns as predictors, of which many change."""
    return (
        table.shape[1] >= ENOUGH
        and _reads_most(equation, table)
        and np.isnan(table[list(equation.predictors)]).any(axis=1).sum() >= MANY
    )


class _Patients:
    """An equation's data with a row for each patient.

    If most columns are predictors, the whole table serves as the design, and `used` picks them out: that is
    quicker than a copy.
    """

    def __init__(self, equation: Equation, table: np.ndarray) -> None:
        self.predictors, self.unknown = np.array(equation.predictors), equation.unknown
        self.used = self.predictors if _reads_most(equation, table) else None
        self.trials = equation.known[None].astype(np.float32)
        self.balance = np.where(equation.known, 2 * table[equation.target] - 1, 0)[None].astype(np.float32)

    def read(self, completed: Completed) -> Data:
        state = completed.state
        if self.used is not None:
            return Data(state, self.balance, self.trials)
        shape = len(state), len(self.predictors), state.shape[2]
        design = completed.room[: np.prod(shape)].reshape(shape)
        return Data(state.take(self.predictors, axis=1, out=design, mode="clip"), self.balance, self.trials)

    def select(self, by_row: np.ndarray) -> np.ndarray:
        """The entries of the patients to draw for, after `read`."""
        return by_row.take(self.unknown, axis=1)

    def lean(self, log_odds: np.ndarray) -> np.ndarray:
        """2p - 1 for those patients."""
        return np.tanh(self.select(log_odds) / 2)


class Cells:
    """The same with equal rows collapsed into counts, where the predictors that change are indicators."""

    used = None

    def __init__(
        self, equation: Equation, table: np.ndarray, changing: np.ndarray, pattern: np.ndarray
    ) -> None:
        """`pattern` numbers each patient's combination of the other predictors."""
        count = int(pattern.max()) + 1
        self.cells, self.changing = count << len(changing), changing
        place = count << np.arange(len(changing))
        design = np.tile(table[:, np.unique(pattern, return_index=True)[1]], 1 << len(changing))
        design[changing] = np.arange(self.cells) // place[:, None] % 2
        self.design = design[None, list(equation.predictors)].astype(np.float32)

        # Patients whose predictors are all known are counted once; only the rest are counted in each sweep.
        code = pattern + self.cells * (table[equation.target] == 1)
        unsettled = np.isnan(table[changing]).any(axis=0)
        settled, still_open = equation.known & ~unsettled, np.flatnonzero(equation.known & unsettled)
        settled_code = (code[settled] + place @ table[changing][:, settled]).astype(int)
        self.settled = np.bincount(settled_code, minlength=2 * self.cells).reshape(2, 1, -1)

        # A code says a patient's cell and result, first for those to count and then for those to draw for.
        kind = np.min_scalar_type(2 * self.cells)
        self.open, self.place = len(still_open), place.astype(kind)
        self.lines = changing[:, None] * table.shape[1] + np.concatenate([still_open, equation.unknown])
        self.code = np.concatenate([pattern[still_open], pattern[equation.unknown]])[:, None]
        self.positive = np.concatenate(
            [code[still_open] >= self.cells, np.zeros(len(equation.unknown), bool)]
        )
        self._first = np.zeros((0, 0), np.intp)

    def read(self, completed: Completed) -> Data:
        chains = completed.marks.shape[2]
        if self._first.shape[1] != chains:  # where each patient's cells start in (result, chain, cell)
            self._first = self.code + self.cells * (np.arange(chains) + chains * self.positive[:, None])
        marks = completed.marks.reshape(-1, chains).take(self.lines, axis=0)
        offset = np.zeros(self._first.shape, self.place.dtype)
        for place, column in zip(self.place, marks, strict=True):
            offset += place * column
        index = self._first + offset
        self._wanted = index[self.open :]
        counts = np.bincount(index[: self.open].ravel(), minlength=2 * chains * self.cells)
        negatives, positives = (counts.reshape(2, chains, -1) + self.settled).astype(np.float32)
        return Data(self.design, positives - negatives, positives + negatives)

    def select(self, by_row: np.ndarray) -> np.ndarray:
        return by_row.take(self._wanted).T

    def lean(self, log_odds: np.ndarray) -> np.ndarray:
        return self.select(np.tanh(log_odds / 2))


class _Held:
    """The same with the rows that each chain holds, counted. All columns are there, and `used` picks from them."""

    def __init__(self, equation: Equation) -> None:
        self.used, self.target = np.array(equation.predictors), equation.target
        self.unknown = equation.unknown
        self.others = np.setdiff1d(np.flatnonzero(~equation.known), equation.unknown)

    def read(self, completed: Completed) -> Data:
        patterns = completed.patterns
        self._wanted = patterns.slot.take(self.unknown, axis=1)
        others = patterns.slot.take(self.others, axis=1)
        trials = patterns.without(np.hstack([self._wanted, others]) if others.size else self._wanted)
        return PartlyShared(patterns.own, patterns.balance(self.target, trials), trials, patterns.shared)

    def select(self, by_row: np.ndarray) -> np.ndarray:
        return by_row.take(self._wanted)

    def lean(self, log_odds: np.ndarray) -> np.ndarray:
        return np.tanh(self.select(log_odds) / 2)


Rows = _Patients | Cells | _Held


def rows_for(equation: Equation, completed: Completed) -> Rows:
    """Counts, where they make far fewer rows than the patients do."""
    table, predictors = completed.table, np.array(equation.predictors)
    values = table[predictors]
    changing = np.isnan(values).any(axis=1)
    most = table.shape[1] // 4 >> int(changing.sum())
    if most and are_indicators(values[changing]):
        pattern = completed.numbered(predictors[~changing][1:])
        if pattern.max() < most:
            return Cells(equation, table, predictors[changing], pattern)
    if (
        is_large(equation, table)
        and completed.countable
        and completed.patterns.counts.shape[1] < 0.6 * table.shape[1]
    ):
        return _Held(equation)
    return _Patients(equation, table)
