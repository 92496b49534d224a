"""Sharing a list of tasks between this process and helpers on the machine's other cores."""

import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property, lru_cache
from importlib import import_module
from typing import Any, TypeVar

from tbkit.core.environment import QUICK_START, SAFE_PATH, end_with, environment, tune_memory
from tbkit.core.errors import InputError
from tbkit.core.progress import no_progress

Answer = TypeVar("Answer")
PATIENCE = 0.3  # seconds of work before helpers are started unasked
MOST = 4  # processes, unasked: each takes some hundreds of megabytes
_current: ContextVar["Crew | None"] = ContextVar("crew", default=None)


def default_jobs() -> int:
    """$TBKIT_JOBS, or the cores that this process may use."""
    if asked := os.environ.get("TBKIT_JOBS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise InputError(f"TBKIT_JOBS must be a whole number from 1, not '{asked}'.")
        return int(asked)
    from joblib import cpu_count  # it knows a container's limits

    return min(cpu_count(), MOST)


@contextmanager
def crew(jobs: int | None) -> Iterator["Crew"]:
    """`jobs` processes, this one included. Inside another crew's work, it is that crew."""
    if (outer := _current.get()) is not None:
        yield outer
        return
    token = _current.set(new := Crew(jobs))
    try:
        yield new
    finally:
        _current.reset(token)
        new.dismiss()


class Shared:
    """A large argument of many tasks, which they do not change. It is packed once, and each helper unpacks it once."""

    def __init__(self, value: Any) -> None:
        self.value = value

    @cached_property
    def _packed(self) -> bytes:
        from joblib.externals.loky.backend.reduction import dumps

        return bytes(dumps(self.value))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed,)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Shared:
    return Shared(pickle.loads(packed))


class Crew:
    """This process takes tasks itself, so it never waits for a helper to start.

    With `jobs` None, helpers are started only once the work has proved long, and take no task until they are ready.
    """

    def __init__(self, jobs: int | None) -> None:
        self._jobs, self._asked = jobs, jobs is not None
        self._pool: Any = None
        self._starting = threading.Lock()

    def map(self, work: Callable[..., Answer], tasks: Sequence[tuple[Any, ...]]) -> Iterator[Answer]:
        """`work(*task)` for each task, in their order.

        A task that fails in a helper, or whose helper dies, is done again here, so errors are those of one process.
        """
        if len(tasks) > 1 and os.environ.get("TBKIT_JOBS"):
            self._jobs = self._jobs or default_jobs()
        helpers = min(self._jobs or MOST, len(tasks)) - 1  # counting the cores takes a while, so it waits too
        if helpers < 1:
            yield from (work(*task) for task in tasks)
            return
        waiting, ended = deque(range(len(tasks))), threading.Event()
        answers: list[Future[Any]] = [Future() for _ in tasks]
        settings = {name: value for name, value in os.environ.items() if name.startswith("TBKIT_")}

        def help_out(rank: int, index: int | None) -> None:
            try:
                if index is None:
                    if ended.wait(0 if self._pool else PATIENCE):
                        return
                    self._jobs = self._jobs or default_jobs()
                    if rank >= self._jobs:
                        return
                    self._send(ended, settings, _load, (work.__module__,)).result()
                    index = _take(waiting)
                while index is not None:
                    answers[index].set_result(self._send(ended, settings, work, tasks[index]).result())
                    index = _take(waiting)
            except BaseException as error:
                if index is not None:
                    answers[index].set_exception(error)

        with environment(SAFE_PATH):
            try:
                for rank in range(1, helpers + 1):
                    first = _take(waiting) if self._asked else None
                    threading.Thread(target=help_out, args=[rank, first], daemon=True).start()
                for task, answer in zip(tasks, answers, strict=True):
                    while not answer.done() and (index := _take(waiting)) is not None:
                        answers[index].set_result(work(*tasks[index]))
                    yield work(*task) if answer.exception() else answer.result()
            finally:
                waiting.clear()
                with self._starting:
                    ended.set()

    def expect(self, *modules: str) -> None:
        """Long work with these modules is likely: have the helpers load them while this process gets ready."""
        with environment(SAFE_PATH | QUICK_START):
            self._jobs = self._jobs or default_jobs()
            for _ in range(self._jobs - 1):
                self._send(threading.Event(), {}, _load, modules)

    def dismiss(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)

    def _send(self, ended: threading.Event, *arguments: Any) -> Future[Any]:
        from joblib.externals.loky import ProcessPoolExecutor

        with self._starting:  # a process starts only while its environment is held
            if ended.is_set():
                raise TimeoutError
            assert self._jobs is not None
            self._pool = self._pool or ProcessPoolExecutor(
                self._jobs - 1, initializer=_begin, initargs=(os.getpid(),)
            )
            return self._pool.submit(_in_helper, *arguments)


def _take(waiting: deque[int]) -> int | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _begin(parent: int) -> None:
    end_with(parent)
    tune_memory()


def _load(*modules: str) -> None:
    for module in modules:
        import_module(module)


def _in_helper(settings: dict[str, str], work: Callable[..., Answer], task: tuple[Any, ...]) -> Answer:
    with environment(settings), no_progress():
        return work(*task)
