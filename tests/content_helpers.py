"""Small studies typed by hand, and what a section of the report says of them."""

import html
import json
import re

import pandas as pd

import tbkit as tb
from tbkit.show.document import collect

_CODES = {
    "+": "positive",
    "-": "negative",
    "X": "missing",
    "C": "contaminated",
    "L": "lost",
    "D": "died",
    "N": "not due",
}


def study_of(folder, records, analyses=None, covariates=None, **keys):
    """`records` has a list for each arm, the reference first. Records of one symbol make a one-outcome trial."""
    typed = [(arm, record) for arm, own in records.items() for record in own]
    frame = pd.DataFrame(
        {"id": f"PT{number:04}", "arm": arm}
        | {f"v{visit}": _CODES[symbol] for visit, symbol in enumerate(record, 1)}
        for number, (arm, record) in enumerate(typed)
    )
    frame.assign(**covariates or {}).to_csv(folder / "data.csv", index=False)
    single = len(typed[0][1]) == 1
    data = {"file": "data.csv", "id": "id"} | ({"outcome": "v1"} if single else {"culture": "v{visit}"})
    spec = {
        "data": data | ({"arm": "arm"} if len(records) > 1 else {}),
        "endpoint": {"type": "binary" if single else "unfavourable"},
        "analyses": analyses or [{"name": "main", "method": "complete_case", "role": "primary"}],
        **({"reference_arm": next(iter(records))} if len(records) > 1 else {}),
        **keys,
    }
    (folder / "study.yml").write_text(json.dumps(spec, ensure_ascii=False), encoding="utf-8")
    return tb.load_study(folder / "study.yml")


def outcomes(failed, cured, missing=0):
    return ["+"] * failed + ["-"] * cured + ["X"] * missing


def plain(markdown):
    """Without emphasis or escapes."""
    return re.sub(r"\\(.)|[*`]", r"\1", markdown)


def blocks_of(section, *arguments):
    with collect() as blocks:
        section(*arguments)
    return blocks


def labels_in(svg):
    """The lines of text in a chart."""
    return [html.unescape(text) for text in re.findall(r">([^<]+)</(?:text|tspan)>", svg)]


def words_of(blocks):
    """All that a reader sees."""
    parts = []
    for block in blocks:
        cells = [cell for row in [block.get("columns", []), *block.get("rows", [])] for cell in row]
        parts += [
            plain(text or "") for text in [*map(block.get, ("title", "markdown", "caption", "note")), *cells]
        ]
        parts += [block.get("alt", ""), *labels_in(block.get("svg", ""))]
    return "\n".join(filter(None, parts))


def rows_of(blocks, label):
    (table,) = (block for block in blocks if block.get("label") == label)
    return [[plain(cell) for cell in row] for row in table["rows"]]


def size_of(svg):
    return tuple(map(float, re.search(r'width="([\d.]+)" height="([\d.]+)"', svg).groups()))
