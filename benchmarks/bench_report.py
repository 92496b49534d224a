"""The phase III report, to HTML and PDF, beside release 4df46d3: from a cold cache, and after an edit to the prose.

Each version reports its own copy of the example, with this Python's libraries, the embedded renderer and its default
use of the cores. So these are times by the clock, from the command's start to its end, and need a quiet machine.
They take turns, and each one's best time counts. Memory is watched in a run of its own, since watching takes a share
of a core.
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import harness
import psutil

TURNS, PROSE = 3, "Six percentage points is the margin"
COMMAND = [sys.executable, "-c", "from tbkit.cli import main; main()", "report", "--renderer", "embedded"]


class Version:
    """The source of one version, and a folder for its study, cache and report."""

    def __init__(self, source: Path, folder: Path) -> None:
        compileall.compile_dir(source / "tbkit", quiet=1)  # as installing it does
        self.folder = shutil.copytree(source / "data" / "phase3", folder)
        self.variables = os.environ | {"PYTHONPATH": str(source), "TBKIT_CACHE": f"{folder}-cache"}
        self.variables.pop("TBKIT_JOBS", None)
        self.peak = 0

    def report(self, watch: bool = False) -> float:
        """Seconds to make the report. With `watch`, `peak` becomes the most memory that its processes held at once."""
        with tempfile.TemporaryFile("w+") as log:
            start = time.perf_counter()
            process = psutil.Popen(
                COMMAND, cwd=self.folder, env=self.variables, stdout=log, stderr=subprocess.STDOUT
            )
            while watch and process.poll() is None:
                with suppress(psutil.Error):  # one has just ended
                    family = [process, *process.children(recursive=True)]
                    self.peak = max(self.peak, sum(each.memory_info().rss for each in family))
                time.sleep(0.1)
            if process.wait():
                log.seek(0)
                sys.exit(log.read())
            return time.perf_counter() - start

    def from_cold(self, watch: bool = False) -> float:
        """The same with no cache and no earlier report."""
        for folder in (self.variables["TBKIT_CACHE"], self.folder / "output"):
            shutil.rmtree(folder, ignore_errors=True)
        return self.report(watch)

    def after_edit(self, word: str) -> float:
        """The same after adding a word to the margin's justification, which the report must then show."""
        path = self.folder / "study.yml"
        path.write_text(path.read_text(encoding="utf-8").replace(PROSE, f"{PROSE} {word}"), encoding="utf-8")
        spent = self.report()
        if word not in (self.folder / "output" / "report.html").read_text(encoding="utf-8"):
            sys.exit(f"The report in {self.folder} does not show the edit.")
        return spent


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch, peer = Path(name), "the release"
        now, before = (
            Version(harness.ROOT, scratch / "now"),
            Version(harness.release(scratch), scratch / "before"),
        )
        label = f"phase3 to HTML and PDF on {psutil.cpu_count()} cores"
        for version in (now, before):
            version.from_cold(watch=True)
        cold = [(now.from_cold(), before.from_cold()) for _ in range(TURNS)]
        edits = [(now.after_edit(f"edit{turn}"), before.after_edit(f"edit{turn}")) for turn in range(TURNS)]
    for work, turns, target in (("from a cold cache", cold, 2.5), ("after an edit to the prose", edits, 4)):
        ours, theirs = map(min, zip(*turns, strict=True))
        harness.compare(f"{label}, {work}", ours, theirs, peer, target)
        print("     each turn:", ", ".join(f"{mine:.1f} s and {other:.1f} s" for mine, other in turns))
    harness.record(
        f"{label}: peak memory {now.peak / 1e9:.2f} GB, {peer} {before.peak / 1e9:.2f} GB (limit 2 GB)",
        now.peak < 2e9,
    )
    harness.finish()


if __name__ == "__main__":
    main()
