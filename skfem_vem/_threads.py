"""Threads for work that releases the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")
_THREADED_FROM = 5_000  # nodes; below this, threads cost more than they save
_SHARED_FROM = 500_000  # entries of a matrix, which take several times as long as to wake a thread
_MAX_THREADS = 4
_THREADS = min(os.cpu_count() or 1, _MAX_THREADS)  # once, since the system is slow to tell
_MAY_SHARE = ContextVar("whether work may go to other threads", default=True)


@contextmanager
def one_thread() -> Iterator[None]:
    token = _MAY_SHARE.set(False)
    try:
        yield
    finally:
        _MAY_SHARE.reset(token)


class _Inline(Executor):
    def submit(
        self,
        function: Callable[Arguments, Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(function(*args, **kwargs))
        return future


def is_large(nnodes: int) -> bool:
    return nnodes >= _THREADED_FROM


def worker_for(nnodes: int) -> Executor:
    """One thread that runs its jobs in order; for a small mesh, the caller's own."""
    return ThreadPoolExecutor(1) if is_large(nnodes) and _MAY_SHARE.get() else _Inline()


def in_order(
    function: Callable[[Item], Result], items: Iterable[Item], nnodes: int
) -> Iterator[Result]:
    """``map``, in threads for a large mesh, and never more than a few items ahead."""
    if not is_large(nnodes) or _THREADS == 1 or not _MAY_SHARE.get():
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > _THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@cache
def _partner(process: int) -> Executor:
    """It stays, since starting a thread takes as long as many a job. A fork needs its own."""
    return ThreadPoolExecutor(1)


def side_by_side(function: Callable[[int], Result], entries: int) -> tuple[Result, Result]:
    """Its results for 0 and 1, found at once if together they go over many ``entries``."""
    if entries < _SHARED_FROM or not _MAY_SHARE.get():
        return function(0), function(1)
    other = _partner(os.getpid()).submit(function, 0)
    own = function(1)
    return function(0) if other.cancel() else other.result(), own  # it may serve another solve


def in_halves(
    function: Callable[[tuple[int, int]], Result], count: int, entries: int
) -> tuple[Result, Result]:
    """The same for the ends of each half of ``range(count)``."""
    halves = (0, count // 2), (count // 2, count)
    return side_by_side(lambda half: function(halves[half]), entries)
