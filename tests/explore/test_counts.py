"""Each table of `tbkit.explore`, against counts made from the typed records."""

import re
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import tbkit as tb
from tbkit import explore
from tbkit.explore.predictors import groups
from tests.core_helpers import trial_of, typed_records

RECORDS = typed_records("+-XCL", least=2, most=12)


def two_arms(records):
    by_arm = {"b": records[::2], "a": records[1::2]}
    return by_arm, tb.Trial.from_records(by_arm)


@given(RECORDS)
def test_every_visit_has_one_status(records):
    by_arm, trial = two_arms(records)
    for row in explore.by_visit(trial).itertuples():
        seen = Counter(record[int(row.visit) - 1] for record in by_arm[row.arm])
        assert (row.missed, row.contaminated, row.lost, row.died, row.not_due) == tuple(
            map(seen.__getitem__, "XCLDN")
        )
        assert row.missing == seen["X"] + seen["C"] + seen["L"]
        assert row.due == row.missing + seen["+"] + seen["-"]
        assert row.share == row.missing / row.due if row.due else np.isnan(row.share)
    assert explore.by_reason(trial)["missing"].tolist() == [
        len(re.findall("[XCL]", "".join(own))) for own in by_arm.values()
    ]


@given(RECORDS)
def test_patterns_and_their_types(records):
    by_arm, trial = two_arms(records)
    shapes = {
        arm: [re.sub("[CL]", "X", re.sub("[-+]", "O", record)) for record in own]
        for arm, own in by_arm.items()
    }
    table = explore.patterns(trial)
    found = {(row.arm, row.pattern): row.patients for row in table.itertuples() if row.patients}
    assert found == Counter((arm, shape) for arm, own in shapes.items() for shape in own)
    assert table.groupby("pattern", sort=False)["patients"].sum().is_monotonic_decreasing

    kinds = {
        "complete": "O*",
        "no_result": "X+",
        "monotone": "O+X+",
        "intermittent": ".*X.*O",
        "both": ".*X.*O.*X",
    }
    for row in explore.pattern_types(trial).to_dict("records"):
        for kind, rule in kinds.items():
            assert row[kind] == sum(
                bool(re.fullmatch(rule, shape.rstrip("DN"))) for shape in shapes[row["arm"]]
            )


def test_patterns_by_window():
    trial = tb.Trial.from_records(["+--X", "+-XX", "XX--", "+-DD", "+-XD", "+-NN"])
    table = explore.patterns(trial, windows={"early": (1, 2), "late": (3, 4)})
    assert dict(zip(table["pattern"], table["patients"], strict=True)) == {
        "CM": 2,
        "CI": 1,
        "MC": 1,
        "CD": 1,
        "CN": 1,
    }
    with pytest.raises(tb.InputError, match="'late' holds no scheduled visit"):
        explore.patterns(trial, windows={"late": (5, 9)})


def test_dropout_is_the_kaplan_meier_estimate():
    from lifelines import KaplanMeierFitter

    random = np.random.default_rng(1)
    records = [
        "".join(random.choice(list("+-X"), size)).ljust(8, random.choice(list("LDN")))
        for size in random.integers(1, 9, 300)
    ]
    due = [record.rstrip("DN") for record in records]
    left = [record[-1] in "XL" for record in due]
    times = [len(record.rstrip("XL")) + gone for record, gone in zip(due, left, strict=True)]
    table = explore.dropout(tb.Trial.from_records(records))
    assert table["share"].to_numpy() == pytest.approx(
        1 - KaplanMeierFitter().fit(times, left).predict(range(1, 9))
    )
    assert table["at_risk"].tolist() == [sum(time >= visit for time in times) for visit in range(1, 9)]


@given(RECORDS)
def test_missingness_by_the_previous_result(records):
    by_arm, trial = two_arms(records)
    table = explore.by_last_result(trial)
    for row in table.itertuples():
        last, text = {"positive": r"\+", "negative": "-"}[row.last], " ".join(by_arm[row.arm])
        assert row.due == len(re.findall(f"{last}(?=[-+XCL])", text))
        assert row.missing == len(re.findall(f"{last}[XCL]", text))
        assert row.dropouts == len(re.findall(f"{last}[XCL]+[DN]*(?= |$)", text))
    assert (table["expected"] * table["due"]).sum() == pytest.approx(table["missing"].sum())


@pytest.mark.parametrize("endpoint", [tb.endpoints.Unfavourable(), tb.endpoints.ConfirmedConversion()])
@given(typed_records("+-X", most=3, ends=("", "D")))
def test_undetermined_is_what_filling_the_gaps_finds(endpoint, records):
    def answers(record):
        filled = ["".join(one) for one in product(*("+-" if symbol == "X" else symbol for symbol in record))]
        outcomes = endpoint.derive(tb.impute.observed(tb.Trial.from_records(filled)))
        return set(
            zip(
                outcomes.event[0],
                (outcomes.event if outcomes.time is None else outcomes.time)[0],
                strict=True,
            )
        )

    row = explore.undetermined(tb.Trial.from_records(records), endpoint).iloc[0]
    assert row["undetermined"] == sum(len(answers(record)) > 1 for record in records)
    assert row["with_gaps"] == sum("X" in record for record in records)


def test_missingness_by_covariate():
    cultures = [[1, -1], [-1, 0], [1, 0], [-1, -1], [1, -2], [0, 0], [1, -1]]
    trial = trial_of(cultures, age=[1, 2, 3, 4, 5, 6, np.nan], site=pd.Categorical(list("xxyyyxx")))
    table = explore.by_covariate(trial, ["age", "site"])
    assert table[["level", "patients", "with_gaps", "dropouts", "due", "missing"]].to_numpy().tolist() == [
        ["up to 2", 2, 2, 1, 4, 2],
        ["over 2, up to 4", 2, 1, 1, 4, 2],
        ["over 4", 2, 0, 0, 3, 0],
        ["not recorded", 1, 1, 1, 2, 1],
        ["x", 4, 3, 2, 8, 3],
        ["y", 3, 1, 1, 5, 2],
    ]
    with pytest.raises(tb.InputError, match="Did you mean 'site'"):
        explore.by_covariate(trial, ["sites"])


def test_a_column_of_identifiers_shows_none_of_them():
    names = pd.Series(pd.Categorical([f"name {number}" for number in range(40)] + ["common"] * 6))
    assert [(level, mask.sum()) for level, mask in groups(names)] == [("common", 6), ("40 other values", 40)]
