"""The whole phase III report, cold and warm, beside the time that mice needs for its primary analysis alone."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import compare, finish, record, seconds
from mice_peer import mice_seconds

import tbkit as tb

# The command, then its peak memory. Two Pandocs may run beside it, so the largest child counts twice.
RUN = """
import resource, sys
from tbkit.cli import main
try:
    main(sys.argv[1:])
finally:
    own, child = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print((own + 2 * child) * (1 if sys.platform == "darwin" else 1024) / 1e9)
"""


def report(scratch: str, peaks: list[float]) -> None:
    arguments = ["report", "phase3", "--renderer", "embedded", "--output", str(Path(scratch, "report"))]
    variables = {**os.environ, "TBKIT_CACHE": str(Path(scratch, "cache"))}
    done = subprocess.run(
        [sys.executable, "-c", RUN, *arguments], env=variables, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    peaks.append(float(done.stdout.split()[-1]))


def main() -> None:
    study, peaks = tb.example("phase3"), []
    with tempfile.TemporaryDirectory() as scratch:
        cold, warm = (seconds(lambda: report(scratch, peaks), repeats=1) for _ in range(2))
    primary = study.primary
    trial = study.job(primary.name).trial
    rate = mice_seconds(trial, sweeps=primary.sweeps, covariates=primary.model_covariates)
    mice = rate * primary.imputations
    label = f"phase3 report, {len(study.analyses)} analyses, HTML and PDF"
    compare(f"{label}, cold", cold, mice, "mice's primary analysis", 1)
    compare(f"{label}, warm", warm, mice, "mice's primary analysis", 1)
    record(f"{label}: peak memory at most {max(peaks):.2f} GB (limit 2 GB)", max(peaks) < 2)
    finish()


if __name__ == "__main__":
    main()
