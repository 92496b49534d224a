"""The base of every part of the study file."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import BaseModel, ConfigDict

from tbkit.core.environment import UNDESCRIBED

FILES = "files"
_read: ContextVar[set[str] | None] = ContextVar("read", default=None)


class Options(BaseModel):
    """Frozen, with no unknown keys and no NaN. A field's docstring is its entry in the manual."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=UNDESCRIBED not in os.environ,
    )


class Worded(Options):
    """Options of which some, named in `PROSE`, change no number. The cache of sections notes who reads those."""

    PROSE: ClassVar[Collection[str]] = ()

    if not TYPE_CHECKING:  # or any attribute would pass for one that exists

        def __getattribute__(self, name: str) -> Any:
            if (read := _read.get()) is not None:
                kind = type(self)
                if name == "__dict__":  # as in a dump, a copy or a comparison
                    read.update(f"{kind.__name__}.{key}" for key in kind.PROSE)
                elif name in kind.PROSE:
                    read.add(f"{kind.__name__}.{name}")
            return super().__getattribute__(name)


@contextmanager
def noting_reads() -> Iterator[set[str]]:
    """The keys of `split_prose` that the work inside reads, and FILES if it says that it reads a file."""
    token = _read.set(read := set[str]())
    try:
        yield read
    finally:
        _read.reset(token)


def reads_files() -> None:
    """Say that the section being made reads a file itself, and so must be made each time."""
    if (read := _read.get()) is not None:
        read.add(FILES)


def split_prose(options: Options) -> tuple[object, dict[str, list[Any]]]:
    """The options without their prose, and the prose by its key, such as "Estimand.population"."""
    prose: dict[str, list[Any]] = {}

    def rest(value: Any) -> object:
        if isinstance(value, tuple):
            return list(map(rest, value))
        if isinstance(value, dict):
            return {key: rest(item) for key, item in value.items()}
        if not isinstance(value, Options):
            return value
        given = dict(value)
        for key in value.PROSE if isinstance(value, Worded) else ():
            prose.setdefault(f"{type(value).__name__}.{key}", []).append(given.pop(key))
        return type(value).__name__, rest(given), sorted(value.model_fields_set & given.keys())

    return rest(options), prose
