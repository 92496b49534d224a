"""The release's study files, scenario, simulation and report still open."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import tbkit as tb
from tbkit.report import manifest, verify
from tbkit.report.corrections import CORRECTIONS, Change, Correction


def test_study_files_and_scenarios_open(released):
    assert len(tb.load_study(released / "trial" / "every-section.yml").analyses) == 11
    assert tb.simulate.load_scenario(released / "trial" / "scenario.yml").replicates == 4


def test_a_saved_simulation_repeats_and_loses_no_replicate(released):
    def replicates():
        with closing(sqlite3.connect(folder / "replicates.sqlite")) as connection:
            return set(connection.execute("SELECT key, number, record FROM replicate"))

    folder = released / "trial" / "simulation"
    before, saved = replicates(), pd.read_csv(folder / "performance.csv")
    now = tb.simulate.load_scenario(folder / "simulated.yml").run(folder=folder).performance
    assert len(before) == 8 and before <= replicates()
    assert set(saved.columns) <= set(now.columns)
    both = saved.merge(now, on=["analysis", "measure", "arm"], how="left")
    np.testing.assert_allclose(both["bias_y"], both["bias_x"], atol=1e-9)


def test_every_change_to_the_released_report_is_a_named_correction(released):
    findings = verify.verify(released / "trial" / "output")
    assert not findings.differences, "If the change is meant, add it to tbkit/report/corrections.py."
    assert not findings.corrected or "rates" in findings.agreements[-1]
    assert len({correction.id for correction in CORRECTIONS}) == len(CORRECTIONS)


def test_no_correction_touches_an_estimate_that_needs_no_model(released):
    reported = pd.read_csv(released / "trial" / "output" / "results.csv").query("analysis == 'worst'")
    both = reported.merge(tb.load_study(released / "trial").table(), on=["analysis", "measure", "arm"])
    assert len(both) == len(reported) > 0
    np.testing.assert_allclose(both["estimate_y"], both["estimate_x"], rtol=1e-9)


@pytest.fixture
def later(released, monkeypatch, command):
    """Verify a report of today's numbers with a tbkit whose table is `change(table)`."""
    folder, study = released / "trial" / "output", tb.load_study(released / "trial")
    table = study.table()
    (folder / "results.csv").write_bytes(verify.csv_text(table).encode())
    record = json.loads((folder / "manifest.json").read_text()) | manifest.study_record(study, folder)
    record["outputs"]["results.csv"] = record["results_sha256"]

    def run(change, *corrections, included=()):
        (folder / "manifest.json").write_text(json.dumps(record | {"corrections": list(included)}))
        monkeypatch.setattr(tb.Study, "results", lambda self, jobs: ())
        monkeypatch.setattr(tb.Study, "table", lambda self: change(table))
        monkeypatch.setattr(verify, "CORRECTIONS", corrections)
        code, said, errors = command("report", "--verify", folder)
        return code, said + errors

    return run


def test_more_rows_columns_and_other_notes_are_confirmed(later):
    code, said = later(
        lambda table: pd.concat([table[:1].assign(measure="new"), table]).assign(x=1, note="a")
    )
    assert code == 0 and "lacks: 1 row, the column `x`" in said and "worded differently" in said
    code, said = later(lambda table: table[1:])
    assert code == 1 and "DIFFERS: The analysis 'main' has other rows" in said


def test_a_correction_is_named_and_excuses_nothing_else(later):
    def wider(table):
        return table.assign(upper=table["upper"] + (table["method"] == "worst_case"))

    fix = Correction("wider", "It was narrow.", lambda c: c.method == "worst_case" and c.column == "upper")
    code, said = later(wider, fix)
    assert code == 1 and "DIFFERS" not in said and "Correction 'wider': It was narrow." in said
    assert "CORRECTED: The analysis 'worst' differs" in said and "'worst [cavity = 1]' differs" in said
    assert "rates" in said and "since corrected" in said
    code, said = later(lambda table: wider(table).assign(se=table["se"] * 2), fix)
    assert "DIFFERS: The analysis 'worst' differs" in said and "not confirmed" in said
    code, said = later(wider, fix, included=["wider"])
    assert code == 1 and "CORRECTED" not in said and "DIFFERS" in said


@pytest.mark.parametrize(
    ("patients", "visits", "method", "explained"),
    [(300, 14, "fcs", True), (200, 14, "fcs", False), (300, 8, "fcs", False), (300, 14, "twofold", False)],
)
def test_only_large_chained_equations_may_draw_otherwise_than_the_release(
    patients, visits, method, explained
):
    records = ["+" * visits, "+X" + "-" * (visits - 2)] * (patients // 2)
    study = tb.Study.from_trial(
        tb.Trial.from_records(records),
        endpoint={"type": "unfavourable"},
        analyses=[{"name": "a", "method": method}],
    )
    change = Change(study.analysis("a"), study.job("a"), "risk", "estimate")
    assert [item.id for item in CORRECTIONS if item.explains(change)] == ["large-equations"] * explained
