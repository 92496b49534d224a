"""Guessing a file's layout, columns and codes."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from tbkit.draft.columns import (
    CULTURE,
    MEDIUM,
    SMEAR,
    Candidate,
    candidate,
    is_constant,
    is_header,
    likely_meaning,
    named,
    patterns,
)
from tbkit.draft.guess import Guess
from tbkit.draft.schedule import guess_dates, guess_days, guess_labels, visit_column
from tbkit.errors import InputError, choices, listing
from tbkit.read.cells import fold, is_missing, shown, spellings, squash
from tbkit.read.codes import Meaning, common_meaning, interpret
from tbkit.read.files import every_table
from tbkit.read.log import Log
from tbkit.read.numbers import number
from tbkit.read.options import Codes
from tbkit.read.sdtm import CULTURE_METHOD, NO_ARM
from tbkit.read.strays import without_strays
from tbkit.read.table import Table
from tbkit.read.visits import unit_in

_CONTROL = re.compile(r"control|placebo|standard|\bsoc\b|reference|^2?hrze\b", re.I)
_PATIENTS_FILE = re.compile(r"dm|patients?|subjects?|participants?|demograph\w*|baseline", re.I)
_DATA_FILE = re.compile(r"\.(csv|tsv|txt|xlsx?|ods|sas7bdat|xpt|dta|sav|parquet)", re.I)


def guess_layout(
    path: Path, sheet: str | None = None, result: str | None = None, patients: Path | None = None
) -> Guess:
    """`result` is the column or pattern of the results, if the user has named it."""
    tables = _tables(path)
    names = [name for name in tables if sheet is None or fold(name or sheet) == fold(sheet)]
    if not names:
        known = [name or "" for name in tables]
        raise InputError(
            f"{path.name} has no sheet '{sheet}' with a table. {choices(sheet, known)}"
            if sheet
            else f"{path.name} has no table of data."
        )
    guesses, failures = {}, []
    for name in names:
        try:
            guesses[name] = _guess_table(path, name, tables, result, patients)
        except InputError as error:
            failures += error.problems
    if not guesses:
        raise InputError(*failures)
    best = max(guesses, key=lambda name: guesses[name].merit)
    if rivals := [
        shown(name.strip())
        for name in guesses
        if name and name not in (best, guesses[best].data.get("patients_sheet"))
    ]:
        guesses[best].doubts["sheet"] = f"it has the most patients; the others are {listing(rivals)}"
    return guesses[best]


def _tables(path: Path) -> dict[str | None, Table]:
    """Each table with its identifier, which is the likeliest by name or else has the most values."""
    tables = {}
    for sheet, table in every_table(path, is_header, lambda _: False):
        varied = [
            name
            for name, column in zip(table.names, table.columns, strict=True)
            if len(column.values) > 2 or len(table) < 20
        ]
        full = [
            name
            for name in varied
            if np.mean(table[name].map(bool)) > 0.8 and not name.startswith("(unnamed")
        ]
        name = next(iter(named("id", varied) + full + table.names))
        table = without_strays(replace(table, ids=table[name]), Log())
        order = sorted(range(len(table.names)), key=lambda position: table.names[position] != name)
        tables[sheet] = replace(
            table,
            names=[table.names[item] for item in order],
            columns=[table.columns[item] for item in order],
        )
    return tables


def _beside(path: Path, stem: re.Pattern[str] | str) -> Path | None:
    found = [
        item
        for item in sorted(path.parent.iterdir())
        if re.fullmatch(stem, item.stem.lower()) and _DATA_FILE.fullmatch(item.suffix)
    ]
    return next(
        (item for item in sorted(found, key=lambda item: item.suffix != path.suffix) if item != path), None
    )


def _guess_table(
    path: Path, sheet: str | None, tables: dict[str | None, Table], result: str | None, patients: Path | None
) -> Guess:
    table, guess = tables[sheet], Guess()
    assert table.ids is not None
    guess.set("file", path)
    if sheet:
        guess.set("sheet", sheet.strip())
    others = _patients_table(guess, path, table, tables, patients)
    if "MBTESTCD" in table:
        _guess_sdtm(guess, path, table, others)
        return guess
    identifier, size = table.names[0], len(table.ids.values)
    guess.set("id", identifier, None if is_header(identifier) else "the column that identifies the patient")
    _guess_arm(guess, [item for item in (table, others) if item])
    taken = {identifier, guess.data.get("arm", "")}
    repeated = len(table) > 1.1 * size
    visit = visit_column(table, table.ids, taken) if repeated else None
    days = None
    if visit:
        untimed = any("unsch" in value.lower() for value in table[visit].values)
        guess_dates(guess, table, others, sample_date=untimed)
    elif repeated:
        days = guess_dates(guess, table, others, sample_date=True)
    long = bool(visit) or days is not None
    wide = {} if long else patterns(table)
    found = [candidate(pattern, columns, table) for pattern, columns in wide.items()]
    found += [
        candidate(name, [name], table) for name in dict.fromkeys(table.names) if name not in {*taken, visit}
    ]
    if long:  # a result changes from visit to visit
        found = [
            replace(
                item, score=item.score - 0.5 * (item.score > 0 and is_constant(table[item.name], table.ids))
            )
            for item in found
        ]
    found.sort(key=lambda item: -item.score)
    chosen = _guess_results(guess, table, found, result, long)
    if visit:
        _guess_visit(guess, table, visit)
    elif days is not None:
        guess_days(guess, days, size)
    elif chosen[0].name in wide:
        guess_labels(guess, dict.fromkeys(wide[chosen[0].name].values(), size), chosen[0].name, size)
        guess_dates(guess, table, others, sample_date=False)
    elif repeated and "medium" not in guess.data:
        guess.set("visit", None)
        guess.questions["visit"] = (
            "patients have several rows. Name the column of the visit, and write `culture` for `outcome`"
        )
    used = {value for value in guess.data.values() if isinstance(value, str)} | {
        name for item in chosen for name in item.columns
    }
    used |= {name for columns in wide.values() for name in columns}
    guess.covariates = [
        name
        for item in (table, others)
        if item and item.ids
        for name, column in list(zip(item.names, item.columns, strict=True))[1:200]
        if name not in used and not name.startswith("(unnamed") and is_constant(column, item.ids)
    ]
    guess.merit = (chosen[0].score >= 0.9, bool(guess.times), size, chosen[0].score)
    return guess


def _patients_table(
    guess: Guess, path: Path, table: Table, sheets: dict[str | None, Table], given: Path | None
) -> Table | None:
    """The given file, or else a sheet or a file beside the results that has one row for each of their patients."""
    assert table.ids is not None
    file = given or _beside(path, _PATIENTS_FILE)
    options = [] if given else [(None, name, item) for name, item in sheets.items() if item is not table]
    options = [
        item for item in options if _PATIENTS_FILE.search(item[1] or "") or not named("arm", table.names)
    ]
    try:
        options += [(file, name, item) for name, item in _tables(file).items()] if file else []  # type: ignore[misc]
    except InputError:
        if given:
            raise
    own = {fold(value).lstrip("0") for value in table.ids.values}
    for source, sheet, item in options:
        assert item.ids is not None
        shared = own & {fold(value).lstrip("0") for value in item.ids.values}
        if (len(item) <= 1.1 * len(item.ids.values) and len(shared) > len(own) / 2) or (
            given and len(options) == 1
        ):
            doubt = None if given else "one row for each patient, joined on the identifier"
            if source:
                guess.set("patients", source, doubt)
            if sheet:
                guess.set("patients_sheet", sheet.strip(), doubt)
            if squash(item.names[0]) != squash(table.names[0]):
                guess.set("patients_id", item.names[0], "the identifier in the patients' table")
            return item
    if given:
        raise InputError(f"No sheet of {given.name} has one row for each patient of {table.name}.")
    return None


def _guess_arm(guess: Guess, tables: list[Table]) -> None:
    by_name = {name: table for table in tables[::-1] for name in table.names}
    controlled = [
        name for name, table in by_name.items() if any(map(_CONTROL.search, table[name].values[:12]))
    ]
    for name in named("arm", by_name) + controlled:
        table = by_name[name]
        assert table.ids is not None
        if 1 < len(arms := sorted(spellings([table[name]]).values(), key=fold)) <= 12 and is_constant(
            table[name], table.ids
        ):
            guess.set("arm", name, None if squash(name) == "arm" else "the column of the randomised arm")
            _guess_reference(guess, arms)
            return
    guess.remarks.append(
        "No column looks like an arm, so this is a single cohort. To compare arms, add `arm` and "
        "`reference_arm`."
    )


def _guess_reference(guess: Guess, arms: list[str]) -> None:
    guess.arms = len(arms)
    reference = next((arm for arm in arms if _CONTROL.search(arm)), arms[0])
    guess.set(
        "reference_arm",
        reference,
        f"the arm that the others are compared with: {listing(map(shown, arms), most=12)}",
    )


def _guess_results(
    guess: Guess, table: Table, found: list[Candidate], result: str | None, long: bool
) -> list[Candidate]:
    if result:
        chosen = [
            item for item in found if squash(item.name) in (squash(result), squash(result + "{visit}"))
        ][:1]
        if not chosen:
            raise InputError(
                f"{table.name} has no column or pattern '{result}'. "
                f"{choices(result, [item.name for item in found])}"
            )
    elif found and found[0].score >= 0.25:
        chosen = found[:1]
    else:
        raise InputError(
            f"No column of {table.name} looks like a result. Name it with --result. "
            f"{choices('result', [item.name for item in found])}"
        )
    best = chosen[0]
    serial = long or len(best.columns) > 1
    alike = [item for item in found if item.score >= 0.5 and (long or (len(item.columns) > 1) == serial)]
    if serial and not result and MEDIUM.search(best.name):
        chosen = [item for item in alike if MEDIUM.search(item.name)] or chosen
    inside = {name for item in found if len(item.columns) > 1 and item.score >= 1.1 for name in item.columns}
    rivals = [item for item in found if item.score >= 0.7 and item not in chosen and item.name not in inside]
    doubt = "the results" if len(chosen) == 1 else "a column for each medium; any positive wins"
    doubt += f"; others are {listing((shown(item.name) for item in rivals), most=8)}" if rivals else ""
    sure = result or (
        len(chosen) == 1 and CULTURE.search(best.name) and all(SMEAR.search(item.name) for item in rivals)
    )
    names = [item.name for item in chosen]
    guess.set(
        "culture" if serial else "outcome", names if len(names) > 1 else names[0], None if sure else doubt
    )
    smears = [item for item in alike if serial and SMEAR.search(item.name) and item not in chosen][:1]
    for item in smears:
        guess.set("smear", item.name)
    for name in named("medium", table.names)[:1]:
        if serial and len(chosen) == 1 and any(map(CULTURE_METHOD.search, table[name].values)):
            media = sorted(spellings([table[name]], is_missing).values())
            guess.set("medium", name)
            guess.set("media", media, "the media to analyse; any positive wins")
    for name in named("reason", table.names)[:1] if long else []:
        if all(
            Meaning.NONE < (common_meaning(value) or 0) < Meaning.NEGATIVE for value in table[name].values
        ):
            guess.set("reason", name, "why a result is absent")
    single = [
        item
        for item in found
        if len(item.columns) == 1 and item.score >= 0.7 and any(map(likely_meaning, item.values))
    ]
    single = single[-1:] if serial and not long and not result else []
    worded = [[value for value in item.values if likely_meaning(value)] for item in single]
    _guess_codes(guess, [item.values for item in chosen + smears] + worded)
    for item in single:
        guess.remarks.append(
            f"To analyse one outcome for each patient instead, replace the line of `culture` with `outcome: {item.name}`, "
            "and the endpoint with `{type: binary}`. `codes` already has that column's values."
        )
    return chosen + smears


def _guess_codes(guess: Guess, columns: Iterable[Iterable[str]]) -> None:
    unknown = {fold(value): value for values in columns for value in interpret(values, Codes())[1]}
    codes: dict[str, list[str]] = {"positive": [], "negative": []}
    asked = []
    for value in sorted(unknown.values()):
        if key := likely_meaning(value):
            codes.setdefault(key, []).append(value)
        else:
            asked.append(shown(value))
    guess.set("codes", codes, "positive is the bad result" if any(codes.values()) else None)
    if asked:
        guess.questions["codes"] = f"what do these mean? List each of {listing(asked, most=30)}"


def _guess_visit(guess: Guess, table: Table, name: str) -> None:
    assert table.ids is not None
    column, size = table[name], len(table.ids.values)
    counts = column.counts()
    usual = sum(count for count in counts.values() if count >= 0.5 * size)
    if unit_in(name) == "day" and usual < 0.5 * len(table) and not np.isnan(number(column.values[0])):
        guess.set("day", name, "days since randomisation")
        guess_days(guess, column.map(number, float), size)
        return
    guess.set("visit", name, None if is_header(name) else "the column of the visit")
    guess_labels(guess, counts, name, size)


def _guess_sdtm(guess: Guess, path: Path, mb: Table, dm: Table | None) -> None:
    if dm is None or "ARM" not in dm:
        raise InputError(
            f"{mb.name} is the MB domain of SDTM, which needs DM with its ARM. Name that with --patients."
        )
    guess.doubts.pop("patients", None)

    def commonest(name: str, rows: np.ndarray) -> list[str]:
        counts = Counter(mb[name].take(rows).counts() if name in mb else {})
        return [value for value, _ in counts.most_common() if not is_missing(value) and value != "MBALL"]

    def described(pattern: re.Pattern[str]) -> np.ndarray:
        names = [name for name in ("MBTESTCD", "MBTEST", "MBMETHOD") if name in mb]
        return np.any([mb[name].map(lambda value: bool(pattern.search(value))) for name in names], axis=0)

    tests = commonest("MBTESTCD", described(CULTURE_METHOD)) or commonest("MBTESTCD", np.ones(len(mb), bool))
    sdtm: dict[str, object] = {"test": tests[:1]}
    rows = mb["MBTESTCD"].map(tests[:1].__contains__)
    for key, name in (("detail", "MBTSTDTL"), ("specimen", "MBSPEC")):
        if len(values := commonest(name, rows)) > 1:
            sdtm[key] = values[:1]
            rows &= mb[name].map(lambda value, first=values[0]: value == first or is_missing(value))  # type: ignore[misc]
    if smears := [test for test in commonest("MBTESTCD", described(SMEAR)) if test not in tests[:1]]:
        sdtm["smear_test"] = smears[:1]
    if disposition := _beside(path, "ds"):
        sdtm["disposition"] = disposition
    guess.set(
        "sdtm",
        sdtm,
        f"the culture's test; MB has {listing(commonest('MBTESTCD', np.ones(len(mb), bool)), most=12)}",
    )
    if len(media := commonest("MBMETHOD", rows)) > 1:
        guess.set(
            "media",
            [item for item in media if CULTURE_METHOD.search(item)] or media,
            "the media to analyse; any positive wins",
        )
    read = rows | mb["MBTESTCD"].map([*smears[:1], "MBALL"].__contains__)
    results = commonest("MBSTRESC", read) or commonest("MBORRES", read)
    _guess_codes(guess, [results, commonest("MBREASND", read)])
    _guess_reference(
        guess, sorted(arm for arm in spellings([dm["ARM"]], is_missing).values() if fold(arm) not in NO_ARM)
    )
    assert mb.ids is not None
    size = len(mb.ids.values)
    if "VISIT" in mb:
        guess.data["date"] = "MBDTC"  # unscheduled samples are placed by it
        guess_labels(guess, mb["VISIT"].take(rows).counts(), "VISIT", size)
        del guess.data["date"]
    elif "VISITNUM" in mb:
        numbers = mb["VISITNUM"].take(rows).counts()
        guess_labels(
            guess,
            {fold(value): count for value, count in numbers.items() if fold(value).isdecimal()},
            "visit",
            size,
        )
    guess.covariates = [name for name in ("AGE", "SEX", "RACE", "SITEID", "COUNTRY") if name in dm]
    guess.merit = (True, True, size)
