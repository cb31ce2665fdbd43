"""Run tasks with joblib so that the numbers do not depend on where they ran."""

import os
import pickle
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from operator import length_hint
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from sklearn_itemimpute._utils.extras import require

Result = TypeVar("Result")

# For read-only arrays, a worker would compile the kernels a second time.
_COPY_ON_WRITE = "c"


def run_tasks(
    task: Callable[..., Result],
    arguments: Iterable[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    progress: str | None = None,
    prefer_threads: bool = False,
) -> list[Result]:
    """Call ``task`` on each tuple of arguments, in order. ``progress`` labels a progress bar."""
    bar = require("tqdm.auto", "progress").tqdm if progress else None
    # Another process needs its own limit on BLAS's threads.
    task = partial(_run_single_threaded, task) if effective_n_jobs(n_jobs) > 1 else task
    calls = (delayed(task)(*each) for each in arguments)
    options = {"mmap_mode": _COPY_ON_WRITE, "prefer": "threads" if prefer_threads else None}
    # Threads share one limit. Setting it here too keeps a finished task from lifting it.
    with single_threaded():
        if bar is None:
            return list(Parallel(n_jobs, **options)(calls))
        try:
            parallel = Parallel(n_jobs, return_as="generator", **options)
        except ValueError:  # This backend cannot hand back results as they come.
            parallel = Parallel(n_jobs, **options)
        return list(bar(parallel(calls), total=length_hint(arguments), desc=progress, leave=False))


def run_tasks_or_fall_back(
    task: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], *, n_jobs: int | None
) -> list[Result]:
    """Run a user's tasks, and run here again any that fails in, or on its way from, a worker.

    A statsmodels formula may call a function that only this process knows, and a fit runs its
    formula again when it is unpickled.
    """
    results = run_tasks(partial(_run_packed, task, os.getpid()), arguments, n_jobs=n_jobs)
    for number, packed in enumerate(results):
        if isinstance(packed, bytes):
            with suppress(Exception):
                results[number] = pickle.loads(packed)
    with single_threaded():
        pairs = zip(results, arguments, strict=True)
        return [found[0] if isinstance(found, list) else task(*each) for found, each in pairs]


def _run_packed(task: Callable[..., Any], parent: int, *arguments: Any) -> Any:
    if os.getpid() == parent:
        return [task(*arguments)]
    with suppress(Exception):
        return pickle.dumps([task(*arguments)])
    return None


def single_threaded() -> Any:
    """Limit BLAS to one thread: its rounding depends on the number of threads."""
    return _controller().limit(limits=1, user_api="blas")


def _run_single_threaded(task: Callable[..., Result], *arguments: Any) -> Result:
    with single_threaded():
        return task(*arguments)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
