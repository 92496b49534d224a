"""An output folder holds one whole report, whatever goes wrong."""

import errno
import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tbkit.report.publish import deliver
from tests.report.report_helpers import snapshot

NAMES = ("report.html", "report.pdf", "tables/a.csv")


def put(folder, text, names=NAMES):
    deliver(folder, dict.fromkeys(names, text), {"document_sha256": text})


def held(folder):
    names = json.loads((folder / "manifest.json").read_text())["outputs"]
    return {name: (folder / name).read_text() for name in names}


def at_call(monkeypatch, owner, name, number, action):
    original, calls = getattr(owner, name), []

    def counting(*arguments):
        calls.append(arguments)
        if len(calls) == number:
            action()
        return original(*arguments)

    monkeypatch.setattr(owner, name, counting)


def disk_full():
    raise OSError(errno.ENOSPC, "No space left on device")


# Four files are written and renamed in the draft; then four move out and four move in.
@pytest.mark.parametrize(
    ("owner", "name", "number"), [(os, "fsync", 3), *((Path, "replace", n) for n in range(1, 13))]
)
def test_an_error_at_any_step_leaves_the_earlier_report(tmp_path, monkeypatch, owner, name, number):
    put(tmp_path, "old")
    before = snapshot(tmp_path)
    at_call(monkeypatch, owner, name, number, disk_full)
    with pytest.raises(OSError, match="No space"):
        put(tmp_path, "new")
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(("number", "left"), [(2, "old"), (6, "new"), (10, "new")])
def test_ctrl_c_leaves_one_whole_report(tmp_path, monkeypatch, number, left):
    put(tmp_path, "old")
    at_call(monkeypatch, Path, "replace", number, lambda: signal.raise_signal(signal.SIGINT))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores the signal
    try:
        with pytest.raises(KeyboardInterrupt):
            put(tmp_path, "new")
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert held(tmp_path) == dict.fromkeys(NAMES, left) and not list(tmp_path.glob(".tbkit-draft*"))


def test_runs_at_once_do_not_mix(tmp_path, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: time.sleep(0.002) or replace(*paths))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda run: put(tmp_path, run, [*NAMES, f"tables/{run}.csv"]), "wxyz"))
    assert len(set(held(tmp_path).values())) == 1 and len(list((tmp_path / "tables").iterdir())) == 2


def test_an_earlier_report_goes_but_the_users_files_stay(tmp_path):
    put(tmp_path, "old", [*NAMES, "report.docx"])
    (tmp_path / "report.docx").write_text("edited")
    (tmp_path / "tables" / "mine.csv").write_text("mine")
    put(tmp_path, "new", ["report.html"])
    left = {path.name for path in snapshot(tmp_path)}
    assert left == {"report.html", "manifest.json", "report.docx", "mine.csv", ".tbkit-lock"}


def test_another_format_of_the_same_document_is_added(tmp_path):
    put(tmp_path, "same", ["report.pdf"])
    put(tmp_path, "same", ["report.docx"])
    assert set(held(tmp_path)) == {"report.pdf", "report.docx"}


def test_an_edited_manifest_removes_nothing_outside_its_folder(tmp_path):
    put(tmp_path / "out", "old")
    (tmp_path / "mine.csv").write_text("old")
    manifest = tmp_path / "out" / "manifest.json"
    manifest.write_text(manifest.read_text().replace("tables/a.csv", "../mine.csv"))
    put(tmp_path / "out", "new")
    assert (tmp_path / "mine.csv").exists()


def test_a_failed_cell_leaves_the_earlier_report(report, out, monkeypatch):
    assert report()[0] == 0
    before = snapshot(out)
    monkeypatch.setattr("tbkit.report.appendices.provenance", lambda study: {}["absent"])
    code, _, errors = report()
    assert code == 1 and "93-provenance.ipynb, cell 3 failed. KeyError" in errors and snapshot(out) == before
