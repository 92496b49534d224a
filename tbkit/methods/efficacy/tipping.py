"""What would have to be true of the indeterminates and the lost for an efficacy to cross the threshold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tbkit.core.errors import counted
from tbkit.core.recurrences import Recurrences
from tbkit.core.trial import Trial
from tbkit.endpoints.recurrence import Recurrence, recurrences_of
from tbkit.methods.efficacy.groups import Group, Tally, group_name, groups, reported_days
from tbkit.numerics.recurrence import product_limit
from tbkit.show.numbers import level, percent

_SHARES = np.linspace(0, 1, 101)


class _Surface:
    """One group's Kaplan-Meier efficacy on its last day, over the two unknowns.

    The curve gives each censored patient the later risk of those who stayed. Giving the lost another risk
    therefore moves it by their share of the patients times the change, and their usual risk leaves it alone.
    """

    def __init__(self, records: Recurrences, group: Group, day: float, corrected: bool) -> None:
        self._tally = Tally(records, group.members, [day])
        self._chances = records.recrudescence[records.late] if corrected else np.ones(records.late.sum())
        own = records.subset(group.members)
        self._lost = self._tally.by_day(own.left & (own.day < day))
        self.lost, self.followed = int(self._lost.sum()), bool(self._tally.at_risk[-1])
        self.per_risk = self.lost / self._tally.patients
        self.indeterminate = int((own.indeterminate & (own.day <= day)).sum()) * corrected
        typed = own.recrudescence[own.late & ~own.indeterminate]
        self.typed_share = float(typed.mean()) if len(typed) and corrected else np.nan

    def at(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each share of the indeterminates that is recrudescent: the efficacy, and the lost's usual risk."""
        counts = np.where(np.isnan(self._chances), shares[:, None], self._chances)
        tally = self._tally
        curve = 1 - product_limit(tally.at_risk, tally.early + tally.late_by_day(counts))[0]
        later = 1 - curve[:, -1:] / np.maximum(curve, 1e-300)
        return curve[:, -1], later @ self._lost / max(self.lost, 1)


def tipping_tables(trial: Trial, endpoint: Recurrence, column: str) -> dict[str, pd.DataFrame]:
    """The table "threshold_points" has a row for each group, and "threshold_map" one for each of its shares.

    Efficacy is linear in the risk among the lost, so the map holds it at a risk of 0 and of 1.
    """
    records, corrected, threshold = recurrences_of(trial), endpoint.is_corrected(trial), endpoint.threshold
    points, maps = [], []
    for group in groups(trial, column):
        day = reported_days(records.follow_up[group.members], endpoint.times)[-1]
        surface = _Surface(records, group, day, corrected)
        if not surface.followed:
            continue
        usual, risks = surface.at(_SHARES)
        none_fail = usual + surface.per_risk * risks
        ends = {"none_fail": none_fail, "all_fail": none_fail - surface.per_risk}
        maps.append(
            pd.DataFrame(group.place | {"share": _SHARES, "efficacy": usual, "lost_risk": risks} | ends)
        )
        share = 0.5 if np.isnan(surface.typed_share) else surface.typed_share
        (start,), (risk,) = surface.at(np.array([share]))
        tipping_risk = risk + (start - threshold) / surface.per_risk if surface.lost else np.nan
        crosses = usual[-1] < threshold <= usual[0]
        point = group.place | {
            "time": day,
            "threshold": threshold,
            "corrected": corrected,
            "indeterminate": surface.indeterminate,
            "lost": surface.lost,
            "typed_share": surface.typed_share,
            "share": share,
            "lost_risk": risk,
            "efficacy": start,
            "best": none_fail[0],
            "worst": ends["all_fail"][-1],
            "tipping_share": np.interp(threshold, usual[::-1], _SHARES[::-1]) if crosses else np.nan,
            "tipping_risk": tipping_risk if 0 <= tipping_risk <= 1 else np.nan,
        }
        points.append(point | {"sentence": sentence(point)})
    return (
        {"threshold_points": pd.DataFrame(points), "threshold_map": pd.concat(maps, ignore_index=True)}
        if points
        else {}
    )


def can_tip(point: Mapping[str, Any]) -> bool:
    """Whether some values of the two unknowns put the group on each side of the threshold, if that applies."""
    return bool(point["corrected"] and point["worst"] < point["threshold"] <= point["best"])


def sentence(point: Mapping[str, Any]) -> str:
    """Where one group's estimate crosses the threshold."""
    line, below = level(point["threshold"]), point["efficacy"] < point["threshold"]
    start = (
        f"For {group_name(point['arm'], point['level'])}, {'corrected' if point['corrected'] else 'uncorrected'} "
        f"efficacy at day {point['time']:g}"
    )
    side = f"under {line}" if below else f"at {line} or more"
    unknown = counted(point["indeterminate"], "indeterminate")
    lost = f"{counted(point['lost'], 'patient')} lost or withdrawn earlier"
    present = [
        f"the {text}" for text, count in ((unknown, point["indeterminate"]), (lost, point["lost"])) if count
    ]
    if not point["corrected"]:  # the threshold does not judge it
        side = percent(point["efficacy"])
    if not present:
        return f"{start} is {side}, and no outcome up to that day is unknown."
    reach = f"{percent(point['worst'])} to {percent(point['best'])}"
    if not point["corrected"]:
        return f"{start} is {side}. It could be {reach}, by what is true of {present[0]}."
    if not can_tip(point):
        return f"{start} stays {side} whatever is true of {' and '.join(present)} ({reach})."
    bound, ways = "at most" if below else "more than", []
    if not np.isnan(share := point["tipping_share"]):
        typed = point["typed_share"]
        seen = (
            "no late failure was typed"
            if np.isnan(typed)
            else f"{percent(typed, 0)} of its typed late failures are"
        )
        ways.append(f"{bound} {percent(share, 0)} of the {unknown} are recrudescences ({seen})")
    if not np.isnan(point["tipping_risk"]):
        ways.append(
            f"the risk of failure among the {lost} is {bound} {percent(point['tipping_risk'], 0)} (it is "
            f"{percent(point['lost_risk'], 0)} if they are like those who stayed)"
        )
    way, end = ("better", "best") if below else ("worse", "worst")
    condition = (
        f"if {', or if '.join(ways)}"
        if ways
        else f"only if both {' and '.join(present)} fare {way} than the rest; at {end} it is {percent(point[end])}"
    )
    # With indeterminates, a figure here would stand beside the analyses' own as one more estimate.
    shared = (
        "like the typed late failures" if point["typed_share"] == point["share"] else "half recrudescences"
    )
    now = (
        f"{side} if the indeterminates are {shared}" if point["indeterminate"] else percent(point["efficacy"])
    )
    return f"{start} is {now}. It {f'reaches {line}' if below else f'falls under {line}'} {condition}."
