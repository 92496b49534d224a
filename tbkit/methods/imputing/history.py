"""A record in the order of time: its steps, and what each step's logistic model knows of the steps before."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from tbkit.numerics.patterns import number_rows
from tbkit.numerics.posterior import INTERCEPT_SD, SLOPE_SD


class Kind(Enum):
    EVENT = auto()  # a death or another composite event, in the interval that ends at the visit
    RESULT = auto()  # the visit's result in slot 0; its grade or smear in the others
    TAKEN = auto()  # whether a further sample followed
    SAMPLE = auto()  # that sample's result


@dataclass(frozen=True, eq=False)
class Step:
    """One yes or no in the records. The arrays are (patients,), or (imputations, patients) for `values`.

    Attributes:
        values: as known, or as the imputer gave them.
        weights: how much each patient counts in the model's fit.
        hidden: those for whom it is drawn.
        given: the step that must be a yes for this one to be asked.
    """

    kind: Kind
    visit: int
    slot: int
    values: np.ndarray
    weights: np.ndarray
    hidden: np.ndarray
    given: "Step | None" = None


# The columns that sum a history up, after the intercept. The first four count every sample, scheduled or not.
_LAST, _PREVIOUS, _PAIR, _RELAPSED, _POSITIVES, _COVARIATES = range(1, 7)


class History:
    """Some patients' predictors after the steps so far. `table` is (imputations, columns, patients)."""

    def __init__(self, columns: "Columns", covariates: np.ndarray, imputations: int) -> None:
        self.columns, patients = columns, covariates.shape[2]
        self.table = np.zeros((imputations, columns.width, patients), np.float32)
        self.table[:, 0] = 1
        self.table[:, _COVARIATES : _COVARIATES + covariates.shape[1]] = covariates
        self._negatives = np.zeros((imputations, patients), np.int8)  # in a row, and 2 once ever so

    def branch(self, patients: np.ndarray) -> None:
        """Go on with these patients, some of them more than once."""
        self.table, self._negatives = (
            self.table.take(patients, axis=2),
            self._negatives.take(patients, axis=1),
        )

    def add(self, step: Step, values: np.ndarray, asked: np.ndarray | bool) -> None:
        table = self.table
        if step in self.columns.place:
            table[:, self.columns.place[step]] = values
            table[:, _POSITIVES] += values * (step.slot == 0)
        if self.columns.summaries and (
            step.kind == Kind.SAMPLE or step.kind == Kind.RESULT and not step.slot
        ):
            asked = asked & (step.kind == Kind.SAMPLE or step in self.columns.place)
            np.copyto(table[:, _PREVIOUS], table[:, _LAST], where=asked)
            np.copyto(table[:, _LAST], values, where=asked)
            table[:, _PAIR] = table[:, _LAST] * table[:, _PREVIOUS]
            cured = self._negatives == 2
            np.copyto(self._negatives, (self._negatives + 1) * ~values, where=asked & ~cured)
            np.maximum(table[:, _RELAPSED], table[:, _PAIR] * cured, out=table[:, _RELAPSED])


class Histories:
    """The same, with each history that differs held once. The imputations share most of theirs.

    Attributes:
        rows: (imputations, patients), each one's column of `table`.
    """

    def __init__(self, columns: "Columns", covariates: np.ndarray, imputations: int) -> None:
        listed = np.hstack(list(covariates))
        rows = number_rows(listed)
        first = np.unique(rows, return_index=True)[1]
        self.rows = np.broadcast_to(rows.reshape(len(covariates), -1), (imputations, covariates.shape[2]))
        self._distinct = History(columns, listed[None, :, first], 1)

    @property
    def table(self) -> np.ndarray:
        """(columns, histories)."""
        return self._distinct.table[0]

    def add(self, step: Step, values: np.ndarray, asked: np.ndarray | bool) -> None:
        if step.kind not in (Kind.RESULT, Kind.SAMPLE):
            return
        codes = self.rows * 4
        codes += values + np.uint8(2) * asked
        present = np.bincount(codes.ravel()) > 0
        self.rows, kinds = (present.cumsum() - 1).take(codes), np.flatnonzero(present)
        self._distinct.branch(kinds >> 2)
        self._distinct.add(step, kinds & 1 > 0, kinds & 2 > 0)


class Columns:
    """Which columns of a `History` predict each step, and their priors.

    `before` visits predict a result, or all if it is None; `thin` ones are passed over. With `summaries`, the
    last two samples and any earlier relapse predict events and further samples, and with `in_results` results too.
    """

    def __init__(
        self,
        steps: Sequence[Step],
        covariates: int,
        before: int | None,
        thin: np.ndarray,
        summaries: bool,
        in_results: bool,
    ) -> None:
        self.before, self.summaries, self.in_results = before, summaries, in_results
        self.covariates = range(_COVARIATES, _COVARIATES + covariates)
        results = [step for step in steps if step.kind == Kind.RESULT and not thin[step.visit]]
        self.place = {step: self.covariates.stop + index for index, step in enumerate(results)}
        self.width = self.covariates.stop + len(results)

    def prior(self, step: Step, pooled: np.ndarray | None = None) -> dict[int, tuple[float, float]]:
        """The mean and standard deviation of each predictor's coefficient, by its column.

        A positive is expected to persist. Farther visits share one slope, from which each may depart. Events
        are rare, so their models lean on `pooled`: an intercept and covariates' slopes for the whole follow-up.
        """
        result, event = step.kind == Kind.RESULT, step.kind == Kind.EVENT
        prior = {0: (0.0, INTERCEPT_SD)} | dict.fromkeys(self.covariates, (0.0, SLOPE_SD if result else 1.0))
        if pooled is not None:
            prior = {column: (mean, 0.75) for column, mean in zip(prior, pooled, strict=True)}
            prior[0] = (pooled[0] - 1.5, 2.0)
        if self.in_results if result else self.summaries:
            prior |= {
                _LAST: (0.0, SLOPE_SD),
                _PAIR: (0.0, SLOPE_SD),
                _PREVIOUS: (0.0, 1.0),
                _RELAPSED: (0.0, 1.5),
            }
        if not result and not event:
            return prior | {_LAST: (2.0, 4.0)}
        visits = sorted({item.visit for item in self.place if item.visit < step.visit}, reverse=True)
        visits = visits[: self.before]
        if self.before is None and len(visits) > 2:
            prior[_POSITIVES] = (0.0, 0.5 if result else 0.25)
        for item, column in self.place.items():
            if result and item.visit == step.visit and item.slot < step.slot:
                prior[column] = (0.0, SLOPE_SD)
            elif item.visit in visits:
                lag = visits.index(item.visit)
                spread = (SLOPE_SD if lag < 2 else 1.25) if result else (1.0 if lag < 1 else 0.4)
                persists = result and not lag and not item.slot and not step.slot
                prior[column] = (2.0, 3.0) if persists else (0.0, spread)
        return prior
