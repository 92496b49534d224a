"""Writes this folder's data and expected values, without tbkit.

With two visits every model is saturated, so the limit of endless imputations is arithmetic on the counts.
"""

from pathlib import Path
from statistics import NormalDist

# Patients by (first result, second result). In `even`, a third are lost whatever their first result.
COUNTS = {
    "control": {"++": 200, "+-": 20, "-+": 80, "--": 100, "+X": 0, "-X": 0},
    "even": {"++": 48, "+-": 72, "-+": 28, "--": 252, "+X": 60, "-X": 140},
    "uneven": {"++": 80, "+-": 40, "-+": 24, "--": 216, "+X": 180, "-X": 20},
}
WORDS = {"+": "positive", "-": "negative", "X": "missing"}
TOLERANCE = 0.006  # three Monte Carlo errors of 200 imputations, and the pull of a weak prior


def share(arm, *records):
    return sum(COUNTS[arm][record] for record in records) / sum(COUNTS[arm].values())


def like_those_seen(arm, donors):
    """The share of `arm` that is lost and positive, if the lost are as the seen in `donors` with their first result."""
    return sum(
        share(arm, f"{first}X") * share(donors, f"{first}+") / share(donors, f"{first}+", f"{first}-")
        for first in "+-"
    )


def expected():
    for arm in ("even", "uneven"):
        for analysis in ("hot_deck", "windows", "mar"):
            yield analysis, arm, like_those_seen(arm, arm)
    normal, lost = NormalDist(), share("even", "+X", "-X")
    first, control_first, control_second = (
        share("even", "++", "+-", "+X"),
        share("control", "++", "+-"),
        share("control", "++", "-+"),
    )
    increment = normal.inv_cdf(control_second) - normal.inv_cdf(control_first)
    yield "j2r", "even", lost * control_second
    yield "cir", "even", lost * normal.cdf(normal.inv_cdf(first) + increment)
    yield "cr", "even", like_those_seen("even", "control")
    yield "lmcf", "even", lost * first


if __name__ == "__main__":
    here = Path(__file__).parent
    patients = [
        (arm, record)
        for arm, counts in COUNTS.items()
        for record, count in counts.items()
        for _ in range(count)
    ]
    rows = [
        f"{number},{arm},{WORDS[one]},{WORDS[two]}\n" for number, (arm, (one, two)) in enumerate(patients, 1)
    ]
    (here / "data.csv").write_text("patient,arm,week1,week2\n" + "".join(rows))
    rows = [
        f"{analysis},risk,{arm},2,estimate,{share(arm, '++', '-+') + hidden:.6f},{TOLERANCE},closed form\n"
        for analysis, arm, hidden in expected()
    ]
    (here / "expected.csv").write_text(
        "analysis,measure,arm,time,field,expected,tolerance,source\n" + "".join(rows)
    )
