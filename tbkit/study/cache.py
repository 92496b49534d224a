"""Results kept on disk as JSON, found again by the content of everything that they depend on."""

import json
import platform
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tbkit.core import store
from tbkit.core.results import Result
from tbkit.methods.analysis import Analysis, Job

_PRESENTATION = {"cli", "report", "show", "_bundled"}  # packages that change no number
_UNREAD = {"label", "role", "post_hoc", "adjudicated"}  # keys of an analysis that only the report reads


def result_key(analysis: Analysis, job: Job) -> str:
    """A digest of the analysis's options, its data and the code."""
    options = analysis.model_dump_json(exclude=_UNREAD)
    files = [sha256(path.read_bytes()).hexdigest() for path in analysis.input_files(job.folder)]
    settings = [
        job.endpoint.model_dump_json(),
        job.seed,
        job.confidence,
        job.margin,
        list(job.windows.items()),
    ]
    return sha256(
        repr([_code_version(), options, files, settings, fingerprint(job.trial)]).encode()
    ).hexdigest()


def load_result(key: str) -> Result | None:
    """The stored result, or None if there is none or it is damaged."""
    body = store.load(f"results/{key}.json")
    return None if body is None else result_from_text(body.decode())


def store_result(key: str, result: Result) -> None:
    store.save(f"results/{key}.json", result_text(result).encode())


def result_from_text(text: str) -> Result:
    stored = json.loads(text)
    decoded = {
        "table": _decode(stored["table"]),
        "notes": tuple(stored["notes"]),
        "warnings": tuple(stored["warnings"]),
        "diagnostics": {name: _decode(table) for name, table in stored["diagnostics"].items()},
    }
    return Result(**stored | decoded)


def result_text(result: Result) -> str:
    """As JSON."""
    stored = {field.name: getattr(result, field.name) for field in fields(result)}
    stored["table"] = _encode(result.table)
    stored["diagnostics"] = {name: _encode(table) for name, table in result.diagnostics.items()}
    return json.dumps(stored, default=lambda value: None if value is pd.NA else value.item())


@cache
def software_version() -> str:
    """A digest of the code behind the numbers. It is the same on every system that has the same versions."""
    package = Path(__file__).parents[1]
    libraries = [version(name) for name in ("numpy", "scipy", "pandas", "statsmodels", "formulaic")]
    digest = sha256(repr([platform.python_version(), libraries]).encode())
    for parts in sorted(path.relative_to(package).parts for path in package.rglob("*.py")):
        if parts[0] not in _PRESENTATION:
            digest.update(package.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _code_version() -> str:
    """With the kind of processor, since another may round differently."""
    return f"{software_version()} {platform.machine()}"


def fingerprint(value: Any) -> object:
    """Something whose repr changes whenever a trial, or a part of one, does."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, sha256(value.tobytes()).hexdigest()
    if isinstance(value, pd.DataFrame):
        rows = pd.util.hash_pandas_object(value).to_numpy()
        return [(name, _describe_type(value[name])) for name in value], fingerprint(rows)
    if isinstance(value, Mapping):
        return {key: fingerprint(item) for key, item in value.items()}
    if is_dataclass(value):
        return [fingerprint(getattr(value, field.name)) for field in fields(value) if field.name != "account"]
    return value


def _describe_type(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {"categories": column.cat.categories.tolist(), "ordered": bool(column.cat.ordered)}
    return str(column.dtype)


def _encode(table: pd.DataFrame) -> list[Any]:
    return [[name, _describe_type(column), column.tolist()] for name, column in table.items()]


def _decode(columns: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            name: np.array(values, kind)  # which is much quicker
            if kind in ("float64", "int64", "bool")
            else pd.Series(values, dtype=pd.CategoricalDtype(**kind) if isinstance(kind, dict) else kind)
            for name, kind, values in columns
        }
    )
