import io
import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tbkit as tb
from tbkit.methods.chained import imputer
from tbkit.study import cache, runner

STUDY = """\
format: 1
title: Simulated trial
seed: 5
data: {file: data.csv, id: patient, arm: arm, visit: week, culture: culture, smear: smear}
reference_arm: ethambutol
endpoint: {type: unfavourable}
margin: 0.1
analyses:
  - {name: main, method: twofold, role: primary, imputations: 3, sweeps: 3, adjust: [cavity]}
  - {name: times, method: fcs, imputations: 3, sweeps: 3, endpoint: {type: confirmed_conversion}}
"""


@pytest.fixture(scope="module")
def write(tmp_path_factory, reference):
    """Writes a study on the phase II reference data into a new folder."""
    data = pd.read_csv(reference / "phase2" / "data.csv", dtype=str, keep_default_na=False)

    def write(text=STUDY, change=lambda rows: rows):
        folder = tmp_path_factory.mktemp("study")
        change(data).to_csv(folder / "data.csv", index=False)
        (folder / "study.yml").write_text(text)
        return folder / "study.yml"

    return write


def table(path, jobs=1):
    """Computed afresh: a cached table would agree with itself."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TBKIT_CACHE", str(path.parent / "cache"))
        study = tb.load_study(path)
        study.results(jobs=jobs)
        return study.table()


@pytest.fixture(scope="module")
def baseline(write):
    return table(write())


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_the_order_of_rows_changes_no_number(write, baseline, seed):
    shuffled = table(write(change=lambda rows: rows.sample(frac=1, random_state=seed)))
    pd.testing.assert_frame_equal(shuffled, baseline, check_exact=True)


def test_workers_and_other_analyses_change_no_number(write, baseline):
    pd.testing.assert_frame_equal(table(write(), jobs=2), baseline, check_exact=True)
    more = table(
        write(STUDY.replace("analyses:", "analyses:\n  - {name: first, method: fcs, imputations: 2}"))
    )
    pd.testing.assert_frame_equal(
        more.query("analysis != 'first'").reset_index(drop=True), baseline, check_exact=True
    )
    assert not table(write(STUDY.replace("seed: 5", "seed: 6"))).equals(baseline)


def test_the_csv_has_the_agreed_columns_at_full_precision(write, baseline, command):
    path = write()
    assert command("analyse", path, "--output", path.parent / "out.csv")[0] == 0
    saved = pd.read_csv(path.parent / "out.csv", float_precision="round_trip")
    columns = (
        "analysis method measure arm time estimate se lower upper p_value n df fmi mc_error verdict note "
        "events p_non_inferiority term"
    )
    assert list(saved) == columns.split()
    assert saved.estimate.equals(baseline.estimate) and saved.n.dtype == "int64"


def test_a_failed_analysis_is_named_and_the_others_are_kept(write, command):
    text = STUDY + "  - {name: doomed, method: complete_case}\n"
    path = write(text, lambda rows: rows.assign(culture=rows.culture.mask(rows.week == "4", "missing")))
    code, _, errors = command("analyse", path, "--output", path.parent / "out.csv")
    saved = pd.read_csv(path.parent / "out.csv").set_index("analysis")
    assert code == 1 and "'doomed' failed" in errors and "Nobody in arm" in errors
    assert saved.loc["doomed", "verdict"] == "failed" and saved.loc["main", "estimate"].notna().all()


def test_options_that_do_not_fit_the_trial_exit_with_2_and_their_lines(write, command):
    path = write(STUDY.replace("[cavity]", "[cavty]") + "  - {name: third, method: fcs, delta: {moxi: 1}}\n")
    code, _, errors = command("analyse", path)
    assert code == 2
    assert "line 9" in errors and "Did you mean 'cavity'?" in errors
    assert "line 11" in errors and "unknown arm 'moxi'" in errors


def test_an_input_file_is_never_the_output(write, command):
    data = write().with_name("data.csv")
    before = data.read_bytes()
    assert command("analyse", data.with_name("study.yml"), "--output", data)[0] == 2
    assert data.read_bytes() == before


def test_an_unknown_study_names_the_examples(command):
    code, _, errors = command("analyse", "phase33")
    assert code == 2 and "Did you mean 'phase3'?" in errors


def test_subgroups_are_analyses_of_their_own_patients(write):
    text = STUDY + "  - {name: seen, method: observed, adjust: [cavity], subgroups: [cavity]}\n"
    rows = table(write(text)).query("analysis == 'seen [cavity = 1]'")
    alone = table(
        write(STUDY + "  - {name: seen, method: observed}\n", lambda rows: rows[rows.cavity == "1"])
    )
    assert rows.estimate.tolist() == alone.query("analysis == 'seen'").estimate.tolist()
    assert set(rows.verdict) == {""}


def test_help_needs_no_heavy_library():
    probe = "import sys, tbkit.cli\ntry: tbkit.cli.main(['--help'])\nfinally: print(*sys.modules, file=sys.stderr)"
    run = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True)
    assert "analyse" in run.stdout
    assert not {"numpy", "pandas", "scipy", "altair", "statsmodels", "pydantic"} & set(run.stderr.split())


def test_text_never_becomes_a_formula_in_a_csv():
    from tbkit.core.files import csv_text

    frame = pd.DataFrame({"=a": ["=1+1", "@x", "-1.5", "-x", "ok"], "b": [-1.0, 2, 3, 4, 5]})
    back = pd.read_csv(io.StringIO(csv_text(frame)))
    assert back.to_dict("list") == {"'=a": ["'=1+1", "'@x", "-1.5", "'-x", "ok"], "b": [-1, 2, 3, 4, 5]}


class TestCache:
    @pytest.fixture
    def computed(self, monkeypatch, tmp_path):
        """The names of the analyses that were really run."""
        names, run = [], runner.run_analysis
        monkeypatch.setenv("TBKIT_CACHE", str(tmp_path))
        monkeypatch.setattr(
            runner, "run_analysis", lambda item, job: names.append(item.name) or run(item, job)
        )
        return names

    def test_a_stored_result_comes_back_whole(self, write, computed):
        first, second = (tb.load_study(write()).results() for _ in range(2))
        assert computed == ["main", "times"]
        for one, other in zip(first, second, strict=True):
            assert (one.notes, one.warnings, one.assumption) == (
                other.notes,
                other.warnings,
                other.assumption,
            )
            for name, frame in {"": one.table, **one.diagnostics}.items():
                pd.testing.assert_frame_equal(
                    frame, other.diagnostics.get(name, other.table), check_exact=True
                )

    def test_only_what_changed_is_computed_again(self, write, computed, monkeypatch):
        tb.load_study(write()).results()
        tb.load_study(
            write(STUDY.replace("Simulated trial", "New") + "  - {name: added, method: locf}\n")
        ).results()
        tb.load_study(write(STUDY.replace("sweeps: 3, adjust", "sweeps: 4, adjust"))).results()
        assert computed == ["main", "times", "added", "main"]
        tb.load_study(write(change=lambda rows: rows.assign(smear=["negative", *rows.smear[1:]]))).result(
            "main"
        )
        tb.load_study(
            write(change=lambda rows: rows.assign(cavity=rows.cavity.mask(rows.patient == "1", "0")))
        ).result("main")
        monkeypatch.setattr(cache, "_code_version", lambda: "later")
        tb.load_study(write()).result("main")
        assert computed[4:] == ["main"] * 3

    def test_a_damaged_entry_is_not_used(self, write, computed, tmp_path):
        good = tb.load_study(write()).result("main")
        (entry,) = tmp_path.rglob("*.json")
        for damage in (entry.read_text().replace("0.", "1.", 1).encode(), b"\xff\x00", b""):
            entry.write_bytes(damage)
            assert tb.load_study(write()).result("main").table.equals(good.table)
        assert computed == ["main"] * 4


def test_analyses_of_one_seed_draw_once_and_give_what_each_gives_alone(write, monkeypatch):
    same = "method: twofold, imputations: 3, sweeps: 3, adjust: [cavity], seed_from: main"
    more = f"  - {{name: worse, {same}, delta: 2, delta_mode: sequential, subgroups: [cavity]}}\n"
    more += f"  - {{name: better, {same}, delta: -1}}\n  - {{name: wider, {same}, before: 2}}\n"
    path, calls, twofold = write(STUDY + more), [], imputer.twofold
    monkeypatch.setenv("TBKIT_CACHE", str(path.parent / "cache"))
    monkeypatch.setattr(
        imputer, "twofold", lambda trial, **options: calls.append(len(trial)) or twofold(trial, **options)
    )
    study = tb.load_study(path)
    results = study.results()
    assert calls.count(len(study.trial)) == 2 and len(calls) == 4  # and once in each subgroup
    assert [result.name for result in results] == [item.name for item in study.analyses]
    for item, result in zip(study.analyses, results, strict=True):
        pd.testing.assert_frame_equal(result.table, runner.run_analysis(item, study.job(item.name)).table)
