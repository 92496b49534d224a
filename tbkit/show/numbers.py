"""Numbers as a reader sees them. Everything here returns plain text."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isinf
from typing import Any

import pandas as pd

ABSENT = "–"
NOT_STATED = "Not stated"


@dataclass(frozen=True)
class Measure:
    """How a measure of the results table is shown. `null` is no effect, for a contrast between arms."""

    label: str
    digits: int = 2
    percent: bool = False
    null: float | None = None

    @property
    def ratio(self) -> bool:
        return self.null == 1

    @property
    def factor(self) -> float:
        return 100 if self.percent else 1


MEASURES = {
    "risk": Measure("Risk", 1, percent=True),
    "converted_by": Measure("Converted", 1, percent=True),
    "efficacy": Measure("Efficacy", 1, percent=True),
    "cumulative_incidence": Measure("Cumulative incidence", 1, percent=True),
    "new_infection": Measure("Cumulative incidence of new infection", 1, percent=True),
    "day_3_positive": Measure("Positive on day 3", 1, percent=True),
    "median_time": Measure("Median time", 1),
    "rmst": Measure("Restricted mean time"),
    "risk_difference": Measure("Risk difference", 1, percent=True, null=0),
    "efficacy_difference": Measure("Difference in efficacy", 1, percent=True, null=0),
    "risk_ratio": Measure("Risk ratio", null=1),
    "odds_ratio": Measure("Odds ratio", null=1),
    "hazard_ratio": Measure("Hazard ratio", null=1),
    "rate": Measure("Rate", 3),
    "rate_ratio": Measure("Rate ratio", null=1),
    "rmst_difference": Measure("Difference in restricted mean time", null=0),
    "log_rank": Measure("Log-rank chi-square"),
    "coefficient": Measure("Coefficient", 3, null=0),
    "minus2loglik": Measure("−2 log-likelihood", 1),
    "sensitivity": Measure("Sensitivity", 1, percent=True),
    "specificity": Measure("Specificity", 1, percent=True),
}


def measure_of(name: str) -> Measure:
    """The entry of `MEASURES`, or a plain one for a measure that it does not list."""
    return MEASURES.get(name) or Measure(
        capital(name.replace("_", " ")), null=1 if "_ratio" in name else None
    )


def number(value: Any, digits: int = 2) -> str:
    """With a true minus sign, and never a negative zero.

    >>> number(-1234.567), number(-0.001), number(float("nan"))
    ('−1,234.57', '0.00', '–')
    """
    if pd.isna(value):
        return ABSENT
    if isinf(value):
        return "∞" if value > 0 else "−∞"
    return (f"{value:.1e}" if abs(value) >= 1e7 else f"{value:z,.{digits}f}").replace("-", "−")


def percent(share: Any, digits: int = 1) -> str:
    """A share of 1 as a percentage. Only none is 0% and only all is 100%.

    >>> percent(0.125), percent(0.0001), percent(0.9999)
    ('12.5%', '<0.1%', '>99.9%')
    """
    if pd.isna(share):
        return ABSENT
    step = 10.0**-digits
    if 1e-9 < 100 * share < step / 2:
        return f"<{number(step, digits)}%"
    if 1e-9 < 100 * (1 - share) <= step / 2:
        return f">{number(100 - step, digits)}%"
    return f"{number(100 * share, digits)}%"


def count_of(count: float, total: float) -> str:
    """A count with its share.

    >>> count_of(12, 96), count_of(0, 96)
    ('12 (12.5%)', '0')
    """
    return f"{count:,.0f} ({percent(count / total)})" if count and total else f"{count:,.0f}"


def events_of(events: float, total: float) -> str:
    """Events over patients. A mean over imputations keeps a decimal.

    >>> events_of(12, 96), events_of(12.46, 96)
    ('12/96', '12.5/96')
    """
    if pd.isna(events) or pd.isna(total):
        return ABSENT
    return f"{events:,.{int(events != round(events))}f}/{total:,.0f}"


def level(confidence: float) -> str:
    """A confidence or significance level in full: 0.975 is 97.5%."""
    return f"{100 * confidence:.6g}%"


def p_value(value: Any) -> str:
    """To three decimals, or more where those would put it on a usual level.

    >>> p_value(0.0312), p_value(0.0004), p_value(0.0496)
    ('0.031', '<0.001', '0.0496')
    """
    if pd.isna(value):
        return ABSENT
    digits = next((digits for digits in (3, 4, 5) if round(value, digits) not in (0.025, 0.05)), 3)
    return "<0.001" if value < 0.001 else ">0.999" if value > 0.999 else number(value, digits)


def value_text(value: Any, measure: str, margin: float | None = None) -> str:
    """A value on its measure's scale, with more digits where rounding would put it on a boundary.

    >>> value_text(0.0512, "risk_difference", 0.06), value_text(0.0597, "risk_difference", 0.06)
    ('5.1', '5.97')
    """
    kind = measure_of(measure)
    if pd.isna(value):
        return "NR" if measure == "median_time" else ABSENT
    margins = {"risk_difference": margin, "efficacy_difference": margin and -margin}
    bounds = [kind.null, margins.get(measure), 0 if kind.ratio else None]
    near = [kind.factor * bound for bound in bounds if bound is not None and abs(value - bound) > 1e-9]
    shown, digits = kind.factor * value, kind.digits
    while digits < kind.digits + 3 and any(
        (round(shown, digits) - round(bound, 9)) * (shown - bound) <= 0 for bound in near
    ):
        digits += 1
    return number(shown, 0 if kind.ratio and shown >= 100 else digits)


def interval_text(row: Mapping[str, Any] | pd.Series, margin: float | None = None) -> str:
    """The interval of a row of a results table, as "−1.2 to 5.1"."""
    if pd.isna(row["lower"]) and pd.isna(row["upper"]):
        return ABSENT
    return " to ".join(value_text(row[limit], row["measure"], margin) for limit in ("lower", "upper"))


def estimate_text(row: Mapping[str, Any] | pd.Series, margin: float | None = None) -> str:
    """A row of a results table, with risks and their differences in percent.

    >>> estimate_text({"measure": "risk_difference", "estimate": 0.02, "lower": -0.012, "upper": 0.051})
    '2.0 (−1.2 to 5.1)'
    """
    point, interval = value_text(row["estimate"], row["measure"]), interval_text(row, margin)
    return point if interval == ABSENT else f"{point} ({interval})"


def unit_of(measure: str, time_unit: str | None = None) -> str:
    """The unit in which `value_text` gives a measure; empty for a ratio."""
    kind = measure_of(measure)
    if kind.percent:
        return "%" if kind.null is None else "percentage points"
    timed = measure in ("median_time", "rmst", "rmst_difference")
    return plural(time_unit) if timed and time_unit else ""


def measure_label(measure: str, time: Any = None, time_unit: str | None = None, unit: bool = True) -> str:
    """A measure with its time and unit.

    >>> measure_label("rmst", 8, "week"), measure_label("converted_by", 6, "week")
    ('Restricted mean time to week 8 (weeks)', 'Converted by week 6 (%)')
    """
    label = measure_of(measure).label
    if not pd.isna(time):
        link = {"converted_by": "by", "rmst": "to", "rmst_difference": "to"}.get(measure, "at")
        label += f" {link} {time_unit or 'time'} {time:g}"
    shown = unit_of(measure, time_unit)
    return f"{label} ({shown})" if unit and shown else label


def plural(time_unit: str) -> str:
    return time_unit if time_unit.endswith("s") else f"{time_unit}s"


def capital(text: str) -> str:
    """With its first letter in upper case, and the others as they are."""
    return text[:1].upper() + text[1:]
