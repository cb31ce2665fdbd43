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
    if effective_n_jobs(n_jobs) > 1:
        # Another process needs its own limit on BLAS's threads.
        task = partial(_run_single_threaded, task)
    calls = (delayed(task)(*task_arguments) for task_arguments in arguments)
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
    packed = run_tasks(partial(_run_packed, task, os.getpid()), arguments, n_jobs=n_jobs)
    for number, outcome in enumerate(packed):
        if isinstance(outcome, bytes):
            with suppress(Exception):
                packed[number] = pickle.loads(outcome)
    results = []
    with single_threaded():
        for outcome, task_arguments in zip(packed, arguments, strict=True):
            if isinstance(outcome, list):
                results.append(outcome[0])
            else:
                results.append(task(*task_arguments))
    return results


def _run_packed(
    task: Callable[..., Result], parent: int, *arguments: Any
) -> list[Result] | bytes | None:
    """Return the result in a list, which tells it from a failure. A worker pickles that list."""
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
