"""Whole studies against values from independent programs, each at the tolerance stored beside it."""

from pathlib import Path

import pandas as pd
import pytest

import tbkit as tb


def disagreements(path):
    results = tb.load_study(path).table()
    expected = pd.read_csv(path.with_name("expected.csv")).fillna({"arm": ""})
    expected = expected[expected.analysis.isin(results.analysis)]
    assert len(expected)
    for want in expected.itertuples():
        rows = results[
            (results.analysis == want.analysis)
            & (results.measure == want.measure)
            & (results.arm == want.arm)
        ]
        (got,) = (rows if pd.isna(want.time) else rows[rows.time == want.time])[want.field]
        if not abs(got - want.expected) <= want.tolerance:
            yield want, got


@pytest.mark.parametrize("study", ["toenail/study.yml", "malaria_kenya/study.yml"])
def test_real_trials(real, study):
    assert list(disagreements(Path(real, study))) == []


@pytest.mark.parametrize("study", ["cohort/study.yml", "phase3/study.yml"])
def test_simulated_trials(reference, study):
    assert list(disagreements(reference / study)) == []
