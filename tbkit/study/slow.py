"""What makes an analysis take long, and telling the user how to shorten it."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tbkit.core.design import is_numeric
from tbkit.methods.analysis import Analysis, Job

PATIENCE = 15.0  # seconds of the processor's time, so that a busy machine does not blame the analysis
_MANY_LEVELS, _MANY_VISITS = 50, 30
_EXTRAS = {
    "compare_models": "fitting every rival time model, which changes no estimate (set `compare_models: false`)",
    "compare_twofold": "a second imputation, which changes no estimate (set `compare_twofold: false`)",
    "tipping": "repeating it at each point of the map (list fewer `tipping.deltas`)",
    "subgroups": "repeating it in each subgroup (list fewer `subgroups`)",
}


def effort(analysis: Analysis) -> float:
    """A rough guess at its time beside the study's other analyses, in imputations."""
    options = dict(analysis)
    once = options.get("imputations", 0) + options.get("resamples", 0) / 50
    extras = sum(bool(options.get(key)) for key in (*_EXTRAS, "compare_strategies"))
    return once * (1 + 3 * extras + (analysis.method == "reference_based") * 4)


@contextmanager
def explained_if_slow(analysis: Analysis, job: Job) -> Iterator[None]:
    """Once the work inside has taken long, say what takes the time. TBKIT_NO_PROGRESS=1 keeps it quiet."""
    finished, start = threading.Event(), time.process_time()

    def watch() -> None:
        while not finished.wait(max(PATIENCE - (time.process_time() - start), 0.01)):
            if time.process_time() - start >= PATIENCE:
                print(_explanation(analysis, job), file=sys.stderr, flush=True)
                return

    if not os.environ.get("TBKIT_NO_PROGRESS"):
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _explanation(analysis: Analysis, job: Job) -> str:
    trial, options = job.trial, dict(analysis)
    named = str([value for key, value in options.items() if key not in ("name", "method", "population")])
    causes = [
        f"the {levels:,} levels of '{name}' (group them, or leave the column out)"
        for name, column in trial.patients.items()
        if str(name) in named and not is_numeric(column) and (levels := column.nunique()) > _MANY_LEVELS
    ]
    causes += [text for key, text in _EXTRAS.items() if options.get(key)]
    if len(trial.visits) > _MANY_VISITS:
        causes.append(f"{len(trial.visits)} visits (list only the scheduled ones under `visits`)")
    causes += [
        f"{options[key]:,} {key} (lower `{key}` until the final run)"
        for key in ("imputations", "resamples", "sweeps")
        if options.get(key)
    ]
    return (
        f"Note: the analysis '{analysis.name}' is still running. What takes the time: "
        f"{'; '.join(causes) or f'its {len(trial):,} patients'}. Ctrl+C stops it, and finished analyses are kept."
    )
