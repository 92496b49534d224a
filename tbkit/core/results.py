"""What every analysis returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tbkit.core.errors import InputError
from tbkit.core.lazy import late
from tbkit.core.recurrences import CALLED

COLUMNS = {
    "analysis": object,
    "method": object,
    "measure": object,
    "arm": object,
    "time": float,
    "estimate": float,
    "se": float,
    "lower": float,
    "upper": float,
    "p_value": float,
    "n": "Int64",
    "df": float,
    "fmi": float,
    "mc_error": float,
    "verdict": object,
    "note": object,  # why a value is absent, or how this row differs from the usual rule
    "events": float,  # of the `n` patients; after imputation, the mean over imputations
    "p_non_inferiority": float,  # one-sided, against the margin
    "term": object,  # the covariate or coefficient that the row describes, if it is not an arm
}

NON_INFERIOR = "non-inferior"
NOT_NON_INFERIOR = "non-inferiority not shown"
FAILED = "failed"
TOO_NARROW = "With so few events Wald's interval is too narrow. The score interval reaches the margin."


def results_table(method: str, rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """The tidy table, from rows that give the columns they have. Absent text is "", absent numbers NaN."""
    blank = {name: "" if dtype is object else None for name, dtype in COLUMNS.items()}
    full = [{**blank, "analysis": method, "method": method, **row} for row in rows]
    unknown = {name for row in full for name in row} - COLUMNS.keys()
    if unknown:
        raise ValueError(f"Not columns of the results table: {sorted(unknown)}")
    index = pd.RangeIndex(len(full))  # one for all the columns, which then need no aligning
    return pd.DataFrame(
        {name: pd.Series([row[name] for row in full], index, dtype) for name, dtype in COLUMNS.items()}
    )


def verdict(upper: float, margin: float | None) -> str:
    """Non-inferiority holds when the upper limit of the risk difference is below the margin."""
    if margin is None:
        return ""
    return NON_INFERIOR if upper < margin else NOT_NON_INFERIOR


def usable(row: Mapping[str, Any]) -> bool:
    """Whether a row has an interval that a conclusion can rest on."""
    return bool(row.get("lower", 0) < row.get("upper", 0)) and row.get("note") != TOO_NARROW


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One analysis. It holds only text, numbers and flat tables, so it can be stored without pickle.

    Attributes:
        table: a row per measure, arm and time. The manual's page on results gives the columns.
        assumption: what the method assumes, in plain words.
        notes: the model, rules that were applied, and who was left out.
        warnings: reasons to doubt the numbers.
        diagnostics: named tables, each with a plain index and columns of text, numbers or booleans.
        failure: why the analysis could not be computed, or None.
        time_unit: the trial's, for tables and charts.
        data_warnings: the trial's, from reading its data.
    """

    table: pd.DataFrame
    assumption: str
    reference_arm: str
    confidence: float = 0.95
    margin: float | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    diagnostics: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    failure: str | None = None
    time_unit: str | None = None
    data_warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The analysis's name in the study file; outside a study, the method's."""
        return str(self.table["analysis"].iloc[0])

    @property
    def method(self) -> str:
        return str(self.table["method"].iloc[0])

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`, with NA where text is absent too."""
        return self.table.mask(self.table.isin([""]))

    def row(
        self, measure: str, arm: str | None = None, time: float | None = None, term: str | None = None
    ) -> pd.Series:
        """The one row for a measure. `arm`, `time` and `term` are needed only where there are several."""
        if self.failure:
            raise InputError(f"The analysis '{self.name}' failed: {self.failure}")
        rows = self.table[self.table["measure"] == measure]
        if arm is not None:
            rows = rows[rows["arm"] == arm]
        if time is not None:
            rows = rows[rows["time"] == time]
        if term is not None:
            rows = rows[rows["term"] == term]
        if len(rows) != 1:
            raise InputError(
                f"'{self.name}' has {len(rows)} rows for measure={measure!r}, arm={arm!r}, time={time!r}"
                f"{'' if term is None else f', term={term!r}'}. "
                "Its `table` shows which there are."
            )
        return rows.iloc[0]

    def __repr__(self) -> str:
        term = ["term"] if "term" in self.table and self.table["term"].any() else []
        columns = ["measure", "arm", *term, "time", "estimate", "lower", "upper", "verdict"]
        shown = self.table[columns]
        title = f"Result of {self.name}{' (simulated data)' if self.simulated else ''}"
        called = [word for word in CALLED.values() if self.table["note"].str.startswith(f"{word}.").any()]
        title = ". ".join([title, *called])
        # A drug is judged at each site, and its efficacy over all of them may hide one that fails.
        if called and (sites := self.diagnostics.get("subgroups")) is not None:
            shown = pd.concat([shown.assign(level="(all)"), sites])[["level", *columns]]
        body = f"Failed: {self.failure}" if self.failure else shown.to_string(index=False, na_rep="")
        return "\n".join(
            [title, body, *(f"Warning: {text}" for text in (*self.warnings, *self.data_warnings))]
        )

    def _repr_html_(self) -> str:
        return late("show.objects:result_html")(self)
