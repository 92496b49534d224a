"""True values against sums over every record, and the performance measures against their formulas."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

import tbkit as tb
from tbkit.simulate import Design, Simulator
from tbkit.simulate.performance import Claim, Tally
from tbkit.simulate.truth import Truth, at_margin

DESIGN = Design(
    arms={"old": 50, "new": 100},
    visits=[1, 2, 3, 4],
    positive=0.9,
    conversion={"old": 0.3, "new": 0.5},
    relapse=0.1,
)
CLOSE = 0.0025  # three standard errors of a share of 400,000


def exact(value, arm, design=DESIGN):
    """The mean of value(record) over the sixteen records."""
    total = 0
    for record in product((0, 1), repeat=4):
        chance = 0.9 if record[0] else 0.1
        for step in range(3):
            change = design.course("conversion" if record[step] else "relapse")[arm, step]
            chance *= change if record[step] != record[step + 1] else 1 - change
        total += chance * value("".join("-+"[result] for result in record))
    return total


def unfavourable(record):
    return record.rfind("--") <= record.rfind("++") or record.endswith("+")


def converts(record):
    return record.find("--") + 1 or np.inf


def test_risks_and_their_contrasts():
    truth = Truth(Simulator(DESIGN), tb.endpoints.Unfavourable())
    old, new = exact(unfavourable, 0), exact(unfavourable, 1)
    assert truth.value("risk", "old") == pytest.approx(old, abs=CLOSE)
    assert truth.value("risk_difference", "new") == pytest.approx(new - old, abs=CLOSE)
    assert truth.value("risk_ratio", "new") == pytest.approx(new / old, rel=0.006)
    assert truth.value("odds_ratio", "new") == pytest.approx(new / (1 - new) * (1 - old) / old, rel=0.012)
    assert truth.of_window(3).value("risk", "new", 3) == pytest.approx(
        exact(lambda record: unfavourable(record[:3]), 1), abs=CLOSE
    )
    assert truth.rate("new", 3, 4) == pytest.approx(
        exact(lambda record: record[2:].count("-") / 2, 1), abs=CLOSE
    )


@pytest.fixture(scope="module")
def conversion():
    return Truth(Simulator(DESIGN), tb.endpoints.ConfirmedConversion(horizon=3.5))


def test_times_to_conversion(conversion):
    shares = [exact(lambda record, at=at: converts(record) <= at, 1) for at in (1, 2, 3)]
    means = [exact(lambda record: min(converts(record), 3.5), arm) for arm in (0, 1)]
    assert conversion.value("converted_by", "new", 2) == pytest.approx(shares[1], abs=CLOSE)
    assert conversion.value("median_time", "new") == 1 + np.searchsorted(shares, 0.5)
    assert conversion.value("rmst_difference", "new", 3.5) == pytest.approx(means[1] - means[0], abs=0.004)
    assert np.isnan(conversion.value("rmst", "new", 3))


def test_the_hazard_ratio_is_that_of_lifelines_on_the_exact_distribution(conversion):
    rows = [
        (arm, min(time, 4), time < 4)
        for arm, size in enumerate([10_000, 20_000])
        for time in (1, 2, 3, np.inf)
        for _ in range(round(size * exact(lambda record, time=time: converts(record) == time, arm)))
    ]
    fit = CoxPHFitter().fit(pd.DataFrame(rows, columns=["arm", "time", "event"]), "time", "event")
    assert conversion.value("hazard_ratio", "new") == pytest.approx(fit.hazard_ratios_["arm"], rel=0.008)


def test_the_null_design_lies_on_the_margin():
    design = at_margin(Simulator(DESIGN), tb.endpoints.Unfavourable(), 0.06).design
    assert exact(unfavourable, 1, design) - exact(unfavourable, 0, design) == pytest.approx(0.06, abs=0.001)
    with pytest.raises(tb.InputError, match="No change to the arm 'new'"):
        at_margin(Simulator(Design(arms={"old": 9, "new": 9}, positive=0.5)), tb.endpoints.Binary(), 0.6)


@pytest.mark.parametrize("ratio", [False, True])
def test_performance_follows_morris_white_and_crowther(ratio):
    random, n = np.random.default_rng(1), 400
    estimate, se = random.normal(0.3, 0.5, n), random.uniform(0.3, 0.5, n)
    back = np.exp if ratio else float
    tally = Tally(back(0.2), ratio=ratio, claim=Claim(back(1), below=True))
    for value, error in zip(estimate, se, strict=True):
        tally.add(back(value), error, back(value - 2 * error), back(value + 2 * error))
    tally.add(np.nan, np.nan, np.nan, np.nan)
    squares, covered, power = (
        (estimate - 0.2) ** 2,
        np.mean(abs(estimate - 0.2) <= 2 * se),
        np.sum(estimate + 2 * se < 1) / 500,
    )
    sd, model, rmse = estimate.std(ddof=1), np.sqrt(np.mean(se**2)), np.sqrt(squares.mean())
    wanted = {
        "bias": (estimate.mean() - 0.2, sd / np.sqrt(n)),
        "empirical_se": (sd, sd / np.sqrt(2 * (n - 1))),
        "model_se": (model, np.sqrt(np.var(se**2, ddof=1) / (4 * n * model**2))),
        "rmse": (rmse, squares.std(ddof=1) / np.sqrt(n) / (2 * rmse)),
        "coverage": (covered, np.sqrt(covered * (1 - covered) / n)),
        "power": (power, np.sqrt(power * (1 - power) / 500)),
        "failed": (0.2, np.sqrt(0.16 / 500)),
    }
    summary = tally.summary(500)
    for name, pair in wanted.items():
        assert (summary[name], summary[f"{name}_mcse"]) == pytest.approx(pair), name
