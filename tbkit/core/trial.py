"""A trial's data, as every method reads them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from tbkit.core.account import Account, Labels
from tbkit.core.errors import InputError, choices
from tbkit.core.events import TOLERANCE, Ends, Events, Rows, Strategy
from tbkit.core.identifiers import patient_mask
from tbkit.core.lazy import late
from tbkit.core.recurrences import Recurrences
from tbkit.core.relay import relayed

# The values in an array of results.
POSITIVE = 1
NEGATIVE = 0
MISSING = -1
DIED = -2  # once strategies are carried out, also after any composite event
NOT_DUE = -3  # and after an event that is not assessable, or read while on treatment

SINGLE_COHORT = "all"  # the name of the only arm when the data have no arm column


class Reason(IntEnum):
    """Why a visit has no laboratory result. NO_SPUTUM stands beside a negative or a missing result."""

    OBSERVED = 0
    MISSED = 1
    CONTAMINATED = 2
    LOST = 3
    NO_SPUTUM = 4
    DIED = 5
    NOT_DUE = 6


_SYMBOLS = {
    "+": (POSITIVE, Reason.OBSERVED),
    "-": (NEGATIVE, Reason.OBSERVED),
    "X": (MISSING, Reason.MISSED),
    "C": (MISSING, Reason.CONTAMINATED),
    "L": (MISSING, Reason.LOST),
    "D": (DIED, Reason.DIED),
    "N": (NOT_DUE, Reason.NOT_DUE),
}


@dataclass(frozen=True)
class Words:
    """What the prose calls things, so that a malaria report does not speak of cultures."""

    result: str = "culture"
    results: str = "cultures"
    positive: str = "positive"
    negative: str = "negative"
    event: str = "unfavourable outcome"
    conversion: str = "conversion"


@dataclass(frozen=True, eq=False)
class Unscheduled(Rows):
    """Results seen between scheduled visits: three arrays of one length, sorted by patient and time.

    No time is that of a scheduled visit, or later than the last one.
    """

    result: np.ndarray = field(default_factory=lambda: np.empty(0, np.int8))  # POSITIVE or NEGATIVE


@dataclass(frozen=True, eq=False)
class Dated(Rows):
    """The dated samples behind the scheduled results: one result for each day, at the day's own time."""

    result: np.ndarray = field(default_factory=lambda: np.empty(0, np.int8))  # POSITIVE or NEGATIVE
    visit: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # position in `Trial.visits`


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """Patients, their arms, and a result for each patient at each scheduled visit.

    Build one with `from_long`, `from_wide` or `from_outcomes`, or take it from a study. These sort
    the patients by identifier, so that the order of a file's rows changes no number.

    Attributes:
        patients: baseline covariates, indexed by identifier (text). A column holds floats or is
            categorical; NaN is missing.
        arms: the arms' names, the reference first.
        arm: (patients,) positions in `arms`.
        visits: (visits,) increasing times. A trial with one outcome per patient has the one visit 0.
        cultures: (patients, visits) int8: POSITIVE, NEGATIVE, MISSING, DIED or NOT_DUE.
        reasons: (patients, visits) int8 of `Reason`.
        smears: like `cultures`, or None.
        grades: like `cultures` with 1, 2 or 3 for a graded positive and MISSING for an ungraded one,
            or None.
        account: how the files were read, or None.
        events: the clinical events. They change no result until `with_strategies` carries them out.
        dated: the samples behind `cultures`, where they have dates.
        died_at, cut_at: (patients,) the time of death, and the time from which visits are not yet due;
            infinite for neither. None if the data do not date them.
        ended: set by `with_strategies`; read it through `ends`.
        recurrences: each patient's outcome in a malaria efficacy study, or None.
    """

    patients: pd.DataFrame
    arms: tuple[str, ...]
    arm: np.ndarray
    visits: np.ndarray
    cultures: np.ndarray
    reasons: np.ndarray
    smears: np.ndarray | None = None
    grades: np.ndarray | None = None
    unscheduled: Unscheduled = field(default_factory=Unscheduled)
    time_unit: str = "week"
    words: Words = Words()
    simulated: bool = False
    account: Account | None = None
    events: Events = field(default_factory=Events)
    dated: Dated = field(default_factory=Dated)
    died_at: np.ndarray | None = None
    cut_at: np.ndarray | None = None
    ended: Ends | None = None
    recurrences: Recurrences | None = None

    def __post_init__(self) -> None:
        shape = (len(self.patients), len(self.visits))
        self._freeze("arm", np.intp, shape[:1])
        self._freeze("visits", float, shape[1:])
        for name in ("cultures", "reasons", "smears", "grades"):
            if getattr(self, name) is not None:
                self._freeze(name, np.int8, shape)
        if np.any(np.diff(self.visits) <= 0):
            raise InputError("The visits of a trial must increase.")
        if not np.array_equal(np.unique(self.arm), np.arange(len(self.arms))):
            raise InputError("Every patient must be in one of the arms, and every arm needs a patient.")

    def _freeze(self, name: str, dtype: type, shape: tuple[int, ...]) -> None:
        array: np.ndarray = np.array(getattr(self, name), dtype=dtype)
        if array.shape != shape:
            raise InputError(f"`{name}` has the shape {array.shape}, but this trial needs {shape}.")
        array.flags.writeable = False
        object.__setattr__(self, name, array)

    @staticmethod
    @relayed
    def from_long(frame: pd.DataFrame, *, id: str, visit: str, culture: str, **options: Any) -> "Trial":
        """From a row per patient and visit. Any other column with one value per patient is a covariate.

        Args:
            id, visit, culture: the columns of the patient, the visit's time and the result.
            arm: the column of the arm. Without it the trial is a single cohort.
            reference_arm: the arm that the others are compared with.
            codes: what the results mean, as in `{"positive": 1, "negative": 0}`. Numbers are never guessed;
                words such as "positive", "contaminated" and "died" need no entry.
            smear, reason: the columns of the smear, and of why a result is absent.
            visits: the scheduled times. A result at another time is unscheduled.
            time_unit: "day", "week", "month", "year" or another noun.
            patients: a second frame with a row per patient, joined on `id`.
            events: the clinical events, as in `{"file": frame, "event": "what", "time": "week"}`.
            categorical: covariates whose numbers are only labels.
            where: the rows to read, as in `{"medium": "MGIT"}`.
            words: what to call things, as in `{"result": "blood film"}`.
            simulated: True if the data are simulated.
            options: any other key under `data` in the manual's page on the study file.

        >>> frame = pd.DataFrame({"id": [1, 1, 2, 2], "week": [0, 8, 0, 8], "grew": [1, 0, 1, None]})
        >>> Trial.from_long(frame, id="id", visit="week", culture="grew", codes={"positive": 1, "negative": 0})
        <Trial: 2 patients, arms all; 2 visits, 1 missing results>
        """
        return late("read.frames:from_frame")(frame, id=id, visit=visit, culture=culture, **options)

    @staticmethod
    @relayed
    def from_wide(frame: pd.DataFrame, *, id: str | None = None, culture: str, **options: Any) -> "Trial":
        """From a row per patient, with `culture` a pattern. The options are those of `from_long`.

        >>> frame = pd.DataFrame({"id": [1, 2], "week_0": ["pos", "pos"], "week_8": ["neg", None]})
        >>> Trial.from_wide(frame, id="id", culture="week_{visit}").visits
        array([0., 8.])
        """
        return late("read.frames:from_frame")(frame, id=id, culture=culture, **options)

    @staticmethod
    @relayed
    def from_outcomes(frame: pd.DataFrame, *, id: str | None = None, outcome: str, **options: Any) -> "Trial":
        """From a row per patient with one result, where positive is failure. The options are those of `from_long`."""
        return late("read.frames:from_frame")(frame, id=id, outcome=outcome, **options)

    def to_frame(self, *, wide: bool = False) -> pd.DataFrame:
        """A row for each patient and scheduled visit. `result` is 1 if positive, 0 if negative, and otherwise NA.

        The other columns are `imputation` (0, as mice numbers the original data), `patient`, `arm`, the
        covariates, `visit`, `reason`, `died`, and any `smear` and `grade`. Where a death or another event ended a
        record, `ended_by` and `ended_at` say which and when. A covariate with one of these names gets the
        prefix `baseline_`. With `wide`, there is a row for each patient, with `result_0`, `result_8` and so on.

        >>> Trial.from_records(["+X-"]).to_frame()[["patient", "visit", "result", "reason"]]
          patient  visit  result  reason
        0       1    1.0     1.0    None
        1       1    2.0     NaN  missed
        2       1    3.0     0.0    None
        """
        return late("core.frames:trial_frame")(self, wide)

    @staticmethod
    def from_records(
        records: Sequence[str] | Mapping[str, Sequence[str]], visits: Sequence[float] | None = None
    ) -> "Trial":
        """A small trial typed by hand: a list of records, or a list for each arm with the reference first.

        `+` is positive, `-` negative, `X` missed, `C` contaminated, `L` lost, `D` after death and `N` not
        yet due. Visits are numbered from 1 by default.

        >>> Trial.from_records({"control": ["++X-", "+--D"], "new": ["+-C-"]})
        <Trial: 3 patients, arms control, new; 4 visits, 2 missing results>
        """
        by_arm = records if isinstance(records, Mapping) else {SINGLE_COHORT: records}
        typed = [record for group in by_arm.values() for record in group]
        for record in typed or [""]:
            if not record or len(record) != len(typed[0]) or not re.fullmatch("[-+XCL]*(D*|N*)", record):
                raise InputError(
                    f"Cannot read the record '{record}'. Records have one length and are made of + - X C L, "
                    "with any D or N running to the end."
                )
        coded = np.array([[_SYMBOLS[symbol] for symbol in record] for record in typed])
        return Trial(
            patients=pd.DataFrame(
                index=pd.Index([str(row + 1) for row in range(len(typed))], name="patient")
            ),
            arms=tuple(by_arm),
            arm=np.repeat(np.arange(len(by_arm)), [len(group) for group in by_arm.values()]),
            visits=np.arange(1.0, len(typed[0]) + 1) if visits is None else np.array(visits),
            cultures=coded[:, :, 0],
            reasons=coded[:, :, 1],
        )

    def __len__(self) -> int:
        return len(self.patients)

    def __repr__(self) -> str:
        return (
            f"<Trial{' (simulated)' if self.simulated else ''}: {len(self):,} patients, "
            f"arms {', '.join(self.arms)}; {len(self.visits)} visits, {self.missing.sum():,} missing results"
            + "".join(f"\nWarning: {text}" for text in self.warnings)
            + ">"
        )

    def _repr_html_(self) -> str:
        return late("show.objects:trial_html")(self)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was read by a stated rule, but deserves a look."""
        return self.account.warnings if self.account else ()

    @property
    def labels(self) -> Labels:
        """Words for a covariate under its name, and for a level under (name, level). The arm's name is "arm".

        They come from the data files and the study file's `labels`, and change no number.
        """
        return self.account.labels if self.account else {}

    @property
    def missing(self) -> np.ndarray:
        """(patients, visits): the results that were due and are not known."""
        return self.cultures == MISSING

    @property
    def after_dropout(self) -> np.ndarray:
        """(patients, visits): the missing results that no known result follows."""
        seen = np.where(self.cultures >= 0, self.visits, -np.inf).max(axis=1)
        np.maximum.at(seen, self.unscheduled.patient, self.unscheduled.time)
        return self.missing & (self.visits > seen[:, None])

    @property
    def due(self) -> np.ndarray:
        """(patients, visits): the visits whose time had come by the data cut, whatever befell the patient."""
        if self.cut_at is None:
            return self.cultures != NOT_DUE
        return self.visits < self.cut_at[:, None] - TOLERANCE

    @property
    def deaths(self) -> np.ndarray:
        """(patients,): the time of death, or else of the first visit after it. Infinite for the living."""
        coded = np.full(len(self), np.inf)
        patients, visits = np.divmod(np.flatnonzero(self.cultures == DIED), len(self.visits))
        np.minimum.at(coded, patients, self.visits[visits])
        return coded if self.died_at is None else np.minimum(coded, self.died_at)

    @property
    def ends(self) -> Ends:
        """The event that ended each record. Until strategies are carried out, only a death does."""
        if self.ended is not None:
            return self.ended
        dead = np.isfinite(self.deaths)
        return Ends(self.deaths, (dead * Strategy.COMPOSITE).astype(np.int8), np.where(dead, 0, -1))

    def with_strategies(
        self,
        strategies: Mapping[str, str | Mapping[str, str]],
        *,
        treatment_end: float | Mapping[str, float] | str | None = None,
        at: float | None = None,
    ) -> "Trial":
        """The trial as an estimand reads it. A study does this for each analysis, before any method runs.

        A patient's first event whose strategy is not `treatment_policy` ends their record, and the results
        from then on are set aside. After a `composite` event the visits are coded as after a death. After
        a `hypothetical` one they are missing, and can be imputed. After `not_assessable` and
        `while_on_treatment` they are coded as not due, and are never imputed.

        Args:
            strategies: for each event's name in the data, a strategy, or one for `on_treatment` and one
                for `after_treatment`. A death that is not among the events is called "death", and is
                composite by default.
            treatment_end: a time, a time for each arm, or a column of times.
            at: the visit at which the outcome is read, if it is not the last.
        """
        return late("core.strategies:apply_strategies")(self, strategies, treatment_end, at)

    def subset(self, keep: Any) -> "Trial":
        """Some of the patients. Each arm must keep one.

        `keep` is their identifiers; or a Series of true and false, matched by its index of identifiers; or an
        array of true and false in the order of `patients`, which is sorted and need not be your frame's.

        >>> list(Trial.from_records(["+", "-", "X"]).subset(pd.Series({3: True, 2: False, 1: False})).patients.index)
        ['3']
        """
        keep = patient_mask(self.patients.index, keep)
        for index in np.setdiff1d(self.arm, self.arm[keep]):
            raise InputError(f"No patient of arm '{self.arms[index]}' is left.")
        return replace(
            self,
            patients=self.patients[keep],
            arm=self.arm[keep],
            cultures=self.cultures[keep],
            reasons=self.reasons[keep],
            smears=None if self.smears is None else self.smears[keep],
            grades=None if self.grades is None else self.grades[keep],
            unscheduled=self.unscheduled.subset(keep),
            events=self.events.subset(keep),
            dated=self.dated.subset(keep),
            died_at=None if self.died_at is None else self.died_at[keep],
            cut_at=None if self.cut_at is None else self.cut_at[keep],
            ended=None if self.ended is None else self.ended.subset(keep),
            recurrences=None if self.recurrences is None else self.recurrences.subset(keep),
        )


def per_arm(trial: Trial, value: float | Mapping[str, float], what: str) -> np.ndarray:
    """(arms,) from one number, or from a number for some of the arms and 0 for the others."""
    if not isinstance(value, Mapping):
        value = dict.fromkeys(trial.arms, value)
    for name in value:
        if name not in trial.arms:
            raise InputError(f"`{what}` names the unknown arm '{name}'. {choices(name, trial.arms)}")
    numbers = np.array([value.get(name, 0.0) for name in trial.arms], float)
    if np.isnan(numbers).any():
        raise InputError(f"`{what}` must be a number.")
    return numbers


def require_covariates(trial: Trial, names: Sequence[str], what: str) -> None:
    """Refuse names that are not baseline covariates of the trial."""
    if isinstance(names, str):
        raise InputError(f"`{what}` takes a list of columns, as in ['{names}'].")
    problems = [
        f"`{what}` names '{name}', which is not a column with one value per patient. "
        + choices(name, trial.patients.columns)
        for name in names
        if name not in trial.patients.columns
    ]
    if problems:
        raise InputError(*problems)
