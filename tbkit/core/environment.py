"""The processes that tbkit starts: their environment variables, and their end."""

import contextlib
import gc
import os
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

# Python would let a worker import modules from the current folder, which may be a colleague's study.
SAFE_PATH = {"PYTHONSAFEPATH": "1"}
# While a report's processes load their modules. An analysis uses one thread, and the others would spin as they start.
# Nor does it need the options' descriptions, for which pydantic parses the source of each class.
UNDESCRIBED = "TBKIT_UNDESCRIBED"
QUICK_START = {"OPENBLAS_NUM_THREADS": "1", UNDESCRIBED: "1"}


@contextlib.contextmanager
def environment(settings: Mapping[str, str]) -> Iterator[None]:
    """Set variables for the work inside, which a notebook's kernel inherits too."""
    earlier = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in earlier.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def tune_memory() -> None:
    """For a process that is tbkit's own."""
    gc.set_threshold(100_000)  # searching the libraries' many objects for garbage would take most of a second
    # Once glibc has freed a block so large, it reuses the memory of smaller arrays and does not map each anew.
    bytes(31_000_000)


@contextlib.contextmanager
def worker_pool(jobs: int, **options: Any) -> Iterator[Any]:
    """joblib's `Parallel`, with workers that end when this process does, however it is stopped."""
    from joblib import Parallel

    with environment(SAFE_PATH):
        yield Parallel(jobs, initializer=end_with, initargs=(os.getpid(),), **options)


def end_with(parent: int) -> None:
    """In a worker: end when the process that started it does."""
    import psutil  # on Windows, `os.getppid` goes on naming a parent that has died

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    if os.getpid() != parent:
        threading.Thread(target=watch, daemon=True).start()
