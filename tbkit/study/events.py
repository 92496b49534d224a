"""Intercurrent events, as a study file gives them: a file, or columns of the patients."""

from pathlib import Path

import pandas as pd

from tbkit._options import Options
from tbkit.errors import InputError, choices
from tbkit.impute.deviations import cell_text, read_events
from tbkit.study.analysis import Job
from tbkit.trial import require_covariates


class Events(Options):
    """Where each patient's intercurrent event is recorded. A patient has at most one."""

    visit: str
    """The column that gives the first scheduled visit affected. It is empty for a patient with no event."""
    reason: str | None = None
    """The column that gives the event's reason."""
    file: str | None = None
    """A file with a row for each event. Without it, `visit` and `reason` are columns of the patients."""
    id: str | None = None
    """The column of `file` that identifies the patient. The default is its first."""
    sheet: str | None = None
    """The worksheet, if `file` is a workbook with several."""

    def files(self, folder: Path) -> tuple[Path, ...]:
        return (folder / self.file,) if self.file else ()

    def table(self, job: Job) -> pd.DataFrame:
        """The events of the job's patients, after checking all events against the whole trial."""
        everyone = job.everyone or job.trial
        columns = {"visit": self.visit} | ({"reason": self.reason} if self.reason else {})
        if self.file:
            source = self._read(job.folder / self.file, list(columns.values()))
            patients = source[self.id or source.columns[0]]
        elif self.id or self.sheet:
            raise InputError(
                "`events.id` and `events.sheet` describe `events.file`. Give it, or remove them."
            )
        else:
            require_covariates(everyone, list(columns.values()), "events")
            source = everyone.patients.set_axis([f"Column '{self.visit}'"] * len(everyone))
            patients = everyone.patients.index
        cells = {key: [cell_text(value) for value in source[name]] for key, name in columns.items()}
        events = pd.DataFrame({"patient": [cell_text(value) for value in patients], **cells}, source.index)
        read_events(everyone, events)
        if self.reason:  # as categories, the reasons of the whole trial stay known in any part of it
            events["reason"] = events["reason"].astype("category")
        return events[events["patient"].isin(job.trial.patients.index).to_numpy()]

    def _read(self, path: Path, columns: list[str]) -> pd.DataFrame:
        source = pd.read_csv(path, dtype=str, keep_default_na=False)
        source.index = [f"{path.name}, row {row + 2}" for row in source.index]
        absent = [name for name in [*columns, *filter(None, [self.id])] if name not in source]
        if absent:
            raise InputError(
                *(f"{path.name} has no column '{name}'. {choices(name, source.columns)}" for name in absent)
            )
        return source
