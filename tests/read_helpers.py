"""A small clean trial as rows of text, and ways to save it and read it back."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import tbkit as tb

WEEKS = (0, 2, 4, 10)
WORDS = {
    "+": "positive",
    "-": "negative",
    "X": "missing",
    "C": "contaminated",
    "L": "lost",
    "D": "died",
    "N": "not due",
}
PATIENTS = {
    "001": ("control", "52.5", "Kampala", "++--"),
    "002": ("control", "61", "São Paulo", "+C+-"),
    "003": ("control", "", "Kampala", "+-X-"),
    "004": ("new", "48.25", "São Paulo", "+---"),
    "005": ("new", "70.1", "Kampala", "+X--"),
    "006": ("new", "58.9", "Kampala", "++C+"),
}
LONG = {"id": "patient", "arm": "arm", "visit": "week", "culture": "culture"}
WIDE = {"id": "patient", "arm": "arm", "culture": "culture_{visit}"}


def long_rows():
    return [["patient", "arm", "weight", "site", "week", "culture"]] + [
        [patient, arm, weight, site, str(week), WORDS[symbol]]
        for patient, (arm, weight, site, record) in PATIENTS.items()
        for week, symbol in zip(WEEKS, record, strict=True)
    ]


def wide_rows():
    return [["patient", "arm", "weight", "site", *(f"culture_{week}" for week in WEEKS)]] + [
        [patient, *rest, *(WORDS[symbol] for symbol in record)]
        for patient, (*rest, record) in PATIENTS.items()
    ]


def changed(rows, name, change):
    """With one column's values passed through a function or a dict."""
    at = rows[0].index(name)
    apply = change if callable(change) else lambda value: change.get(value, value)
    return [rows[0], *([*row[:at], apply(row[at]), *row[at + 1 :]] for row in rows[1:])]


def as_csv(rows, separator=",", ending="\n", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=ending, **options).writerows(rows)
    return text.getvalue()


def save_workbook(path, **sheets):
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if value == "" else value for value in row])
    book.save(path)
    return path


def records(trial):
    """Each patient's results in the symbols of `Trial.from_records`, with `s` for no sputum."""
    symbols = np.array(list("?XCLsDN"))[trial.reasons]
    symbols = np.where(symbols == "?", np.where(trial.cultures == 1, "+", "-"), symbols)
    assert np.array_equal(np.isin(symbols, list("XCL")), trial.missing & (symbols != "s"))
    assert np.array_equal(symbols == "D", trial.cultures == -2)
    assert np.array_equal(symbols == "N", trial.cultures == -3)
    return dict(zip(trial.patients.index, map("".join, symbols), strict=True))


def assert_clean(trial, covariates=("weight", "site"), visits=WEEKS):
    """The trial is the one that PATIENTS spells out."""
    arms, weights, sites, typed = zip(*PATIENTS.values(), strict=True)
    assert records(trial) == dict(zip(PATIENTS, typed, strict=True))
    assert trial.visits.tolist() == list(visits)
    assert trial.arms == ("control", "new")
    assert [trial.arms[index] for index in trial.arm] == list(arms)
    expected = {"weight": [float(weight or "nan") for weight in weights], "site": pd.Categorical(sites)}
    for name in covariates:
        pd.testing.assert_series_equal(
            trial.patients[name].reset_index(drop=True),
            pd.Series(expected[name], name=name),
            check_exact=True,
        )


@dataclass
class Folder:
    """Writes a data file and a study file, and loads them as a user's."""

    path: Path

    def save(self, content, name="data.csv"):
        if isinstance(content, Path):
            return content
        content = as_csv(content) if isinstance(content, list) else content
        (self.path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return self.path / name

    def study(self, content, layout=LONG, top=None, **data):
        data = {key: value for key, value in (layout | data).items() if value is not None}
        for key in {"patients"} & set(data):
            data[key] = str(self.save(data[key], "patients.csv"))
        document = {
            "data": {"file": str(self.save(content)), **data},
            "reference_arm": "control",
            "endpoint": {"type": "binary" if "outcome" in data else "unfavourable"},
            "analyses": [{"name": "main", "method": "observed"}],
        } | (top or {})
        document = {key: value for key, value in document.items() if value is not None}
        return self.save(yaml.safe_dump(document, sort_keys=False), "study.yml")

    def read(self, *arguments, **keys):
        return tb.load_study(self.study(*arguments, **keys)).trial

    def refusal(self, *arguments, **keys):
        with pytest.raises(tb.InputError) as error:
            self.read(*arguments, **keys)
        return str(error.value)
