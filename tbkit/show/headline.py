"""Which rows of a result answer the trial's question, and what they show."""

from math import inf

import pandas as pd

from tbkit.core.errors import InputError, choices
from tbkit.core.results import Result
from tbkit.show.numbers import measure_of

_PREFERRED = (
    *(
        "risk_difference",
        "efficacy_difference",
        "hazard_ratio",
        "odds_ratio",
        "rmst_difference",
        "risk_ratio",
        "rate_ratio",
    ),
    *("risk", "converted_by", "rmst", "median_time", "rate"),
)


def measures(result: Result) -> list[str]:
    """The measures that a result gives for arms, the most telling first. None if it failed."""
    pairs = zip(result.table["measure"].tolist(), result.table["arm"].tolist(), strict=True)
    present = dict.fromkeys(measure for measure, arm in pairs if arm != "")
    return [name for name in _PREFERRED if name in present] + [n for n in present if n not in _PREFERRED]


def headline(result: Result, measure: str | None = None, time: float | None = None) -> pd.DataFrame:
    """A row for each arm: by default, the result's first measure at its last time. Empty if there is none."""
    table = result.table
    wanted = measure or next(iter(measures(result)), None)
    columns = zip(*(table[name].tolist() for name in ("measure", "arm", "time")), strict=True)
    times = {row: at for row, (name, arm, at) in enumerate(columns) if name == wanted and arm != ""}
    time = max(filter(pd.notna, times.values()), default=None) if time is None else time
    return table.take([row for row, at in times.items() if pd.isna(time) or at == time])


def check_measure(measure: str | None, results: list[Result]) -> None:
    """Refuse a measure that none of the results has."""
    known = dict.fromkeys(name for result in results for name in measures(result))
    if measure is not None and known and measure not in known:
        raise InputError(f"No result has the measure '{measure}'. {choices(measure, known)}")


def of_endpoint(result: Result) -> bool:
    """False for an analysis by windows whose last window is not the endpoint: it asks another question."""
    windows = result.diagnostics.get("windows")
    return windows is None or ("endpoint" in windows and bool(windows["endpoint"].iloc[-1]))


def analysed(result: Result) -> dict[str, int]:
    """How many patients of each arm are behind the estimates. Empty if the result does not say."""
    own = next((name for name in measures(result) if measure_of(name).null is None), None)
    rows = zip(*(result.table[name].tolist() for name in ("time", "measure", "arm", "n")), strict=True)
    sizes: dict[str, int | None] = {}
    for _, measure, arm, size in sorted(rows, key=lambda row: inf if pd.isna(row[0]) else row[0]):
        if measure == own and arm != "":
            sizes[arm] = sizes.get(arm) if pd.isna(size) else int(size)
    return {arm: size for arm, size in sizes.items() if size is not None}


def arm_rows(result: Result, favourable: bool = False) -> pd.DataFrame:
    """Each arm's own risk, efficacy or share converted, at its last time. Empty if the result has none."""
    kinds = ["efficacy"] * favourable + ["risk", "converted_by"]
    return headline(result, next((name for name in kinds if name in measures(result)), "risk"))
