"""Small trials and outcomes, built directly, for the tests of endpoints, imputers and estimators."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy.special import expit

import tbkit as tb

R = json.loads((Path(__file__).parent / "reference" / "r" / "estimators.json").read_text())


def trial_of(cultures, arm=None, visits=None, smears=None, grades=None, **covariates):
    cultures = np.asarray(cultures)
    arm = np.zeros(len(cultures), int) if arm is None else np.asarray(arm)
    return tb.Trial(
        patients=pd.DataFrame(covariates, index=range(len(cultures))).rename(index=str),
        arms=tuple("abcde"[: arm.max() + 1]),
        arm=arm,
        visits=np.arange(1, cultures.shape[1] + 1) if visits is None else visits,
        cultures=cultures,
        reasons=cultures == -1,
        smears=smears,
        grades=grades,
    )


def outcomes_of(arm, event, time=None, times=(), horizon=None, **covariates):
    """`event` and `time` are (patients,) or (imputations, patients). Follow-up runs to 12."""
    event = np.atleast_2d(event).astype(np.int8)
    trial = trial_of(np.zeros((len(arm), 2)), arm, visits=[0, 12], **covariates)
    imputed = tb.Imputed(trial, np.zeros((len(event), len(arm), 2), np.int8), "test", "")
    time = None if time is None else np.atleast_2d(time).astype(float)
    return tb.Outcomes(imputed=imputed, event=event, time=time, times=times, horizon=horizon)


def markov_records(generator, patients, visits, lean=0.0):
    """Complete records in which a result depends on the one before, and on `lean` (a number or per patient)."""
    records = np.empty((patients, visits), np.int8)
    records[:, 0] = generator.random(patients) < 0.7
    for visit in range(1, visits):
        records[:, visit] = generator.random(patients) < expit(-2.5 + 3.5 * records[:, visit - 1] + lean)
    return records


@st.composite
def typed_records(draw, symbols="+-X", least=1, most=6, ends=("", "", "D", "N")):
    """Records of one length for `Trial.from_records`; some end in death or in visits not yet due."""
    length = draw(st.integers(2, 6))
    records = []
    for _ in range(draw(st.integers(least, most))):
        record, end = draw(st.text(symbols, min_size=length, max_size=length)), draw(st.sampled_from(ends))
        records.append(record[: draw(st.integers(1, length))].ljust(length, end) if end else record)
    return records
