"""Random trials, written in random forms, are read back as they were."""

import datetime

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import tbkit as tb
from tbkit.draft.layout import guess_layout
from tbkit.draft.text import study_text
from tests.core_helpers import typed_records
from tests.read_helpers import Folder, as_csv, long_rows, records, save_workbook

SPELLINGS = {
    "+": ["positive", "Pos", "+", "1+", "scanty", "MTB detected"],
    "-": ["negative", "NEG", "no growth", "not detected"],
    "X": ["missing", "", ".", "#N/A", "NA", "not done"],
    "C": ["contaminated", "contam"],
    "D": ["died", "Dead"],
    "N": ["not due", "not_due"],
}
LABELS = ["{0}", "Week {0}", "W{0:02}", "wk{0}", "Day {1}"]


@given(typed_records("+-XC", least=4, most=8), st.randoms(use_true_random=False))
@settings(max_examples=120)
def test_round_trip(tmp_path_factory, typed, random):
    folder = Folder(tmp_path_factory.mktemp("trial"))
    typed = ["+" + record for record in typed]
    weeks = [0, *sorted(random.sample(range(1, 30), len(typed[0]) - 1))]
    ids = [random.choice(["{}", "{:03}", "TB-{}", "é {}"]).format(number + 1) for number in range(len(typed))]
    arms = random.sample(["control", "NA", "None", "2HRZE, 4HR", "Größe"], 2)
    weights = [random.choice([np.nan, random.randrange(300, 900) / 10]) for _ in typed[1:]] + [55.5]
    layout, saved = random.choice(["long", "wide", "dated"]), random.choice([",", ";", "\t", "xlsx"])
    label, decimal = random.choice(LABELS), random.choice(".,")
    start, date = datetime.date(2023, 1, 13), random.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d%b%Y"])

    def messy(text):
        return (
            random.choice(["", " "])
            + random.choice([str, str.upper, str.lower])(text)
            + random.choice(["", " "])
        )

    body = []
    for index, record in enumerate(typed):
        patient = [ids[index], arms[index % 2], f"{weights[index]}".replace("nan", "").replace(".", decimal)]
        results = [messy(random.choice(SPELLINGS[symbol])) for symbol in record]
        if layout == "wide":
            body.append([*patient, *results])
        for position, week in enumerate(weeks if layout != "wide" else []):
            implied = record[position] == "X" or record[position - 1 : position + 1] in ("DD", "NN")
            when = [messy(label.format(week, 7 * week))]
            if layout == "dated":
                day = start + datetime.timedelta(7 * week + random.randint(-3, 3) * bool(week))
                when = [start.strftime(date), day.strftime(date)]
            body += [[*patient, *when, results[position]]] * random.choice([1, 2, 1 - implied])
    names, keys = {
        "wide": (
            [f"culture_{label.format(week, 7 * week)}" for week in weeks],
            {"culture": "culture_{visit}"},
        ),
        "long": (["visit", "culture"], {"visit": "visit", "culture": "culture"}),
        "dated": (
            ["start", "date", "culture"],
            {"start_date": "start", "date": "date", "culture": "culture"},
        ),
    }[layout]
    random.shuffle(body)
    order = random.sample(range(len(body[0])), len(body[0]))
    table = [
        [row[column] for column in order]
        for row in [list(map(messy, ["patient", "arm", "weight", *names])), *body]
    ]
    rows = (
        random.choice([[], [["Results of the trial"], []]])
        + table
        + random.choice([[], [[], ["Note: made up"]]])
    )
    if saved == "xlsx":
        content = save_workbook(folder.path / "data.xlsx", data=rows)
    else:
        content = as_csv(rows, saved, random.choice(["\n", "\r\n", "\r"]))
        content = content.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    analyses = [{"name": "main", "method": "observed", "covariates": ["weight"]}]
    top = {"reference_arm": arms[0], "visits": weeks, "time_unit": "week", "analyses": analyses}

    trial = folder.read(content, {"id": "patient", "arm": "arm"} | keys, top)

    assert records(trial) == dict(zip(ids, typed, strict=True))
    rows = [ids.index(patient) for patient in trial.patients.index]
    assert (trial.arms, trial.arm.tolist()) == (tuple(arms), [row % 2 for row in rows])
    np.testing.assert_array_equal(trial.patients["weight"], np.array(weights)[rows])


@given(
    st.lists(
        st.tuples(
            st.integers(0, 1000),
            st.integers(0, 12),
            st.binary(max_size=3) | st.sampled_from([b",", b'"', b"\n", b";", b"-"]),
        ),
        min_size=1,
        max_size=4,
    )
)
@settings(max_examples=100)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, damage):
    folder, content = Folder(tmp_path_factory.mktemp("damaged")), as_csv(long_rows()).encode()
    for at, length, new in damage:
        content = content[:at] + new + content[at + length :]
    for work in (
        lambda: len(folder.read(content)),
        lambda: len(study_text(guess_layout(folder.save(content)), folder.path)),
    ):
        try:
            assert work() > 0
        except tb.InputError as error:
            assert error.problems
