"""A progress bar that shows on a terminal or in a live notebook, and nowhere else."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
_hidden: ContextVar[bool] = ContextVar("hidden", default=False)


@contextmanager
def no_progress() -> Iterator[None]:
    """Hide the bars of the work inside, such as one replicate of a simulation."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Iterate, with a bar once the work has taken half a second. TBKIT_NO_PROGRESS=1 hides it."""
    watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    if not watched or _hidden.get() or os.environ.get("TBKIT_NO_PROGRESS"):
        return items
    from tqdm.auto import tqdm

    return tqdm(items, desc=label, total=total, leave=False, delay=0.5)
