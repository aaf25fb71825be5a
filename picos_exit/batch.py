"""Many problems at once, on any executor."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, as_completed
from typing import Any

from .bounds import exit_bound
from .errors import InputTypeError

Progress = Callable[[int, Any], object]


def solve_many(
    problems: Iterable[tuple[Any, ...] | Mapping[str, Any]],
    function: Callable[..., Any] = exit_bound,
    *,
    executor: Executor | None = None,
    progress: bool | Progress = False,
    **options: Any,
) -> list[Any]:
    """Calls `function` on each problem, and returns the results in the same order.

    A problem is a tuple of arguments, such as (system, region), or a mapping of them by name.
    `options` go to every call. Where a call raises, the exception takes the place of its result.

    `executor` is any `concurrent.futures.Executor`, such as a process pool or Dask's
    `client.get_executor()`. It is left open. With None, the problems run here in turn.
    `progress=True` keeps a count on standard error, and a function is called as
    `progress(index, result)` when each problem finishes.

    >>> import picos_exit as px
    >>> region = px.Region.box(1, 2)
    >>> first, second = px.solve_many([(px.AffineSystem(a), region) for a in (-1, 1)])
    >>> round(first.worst_case, 2), type(second).__name__
    (0.69, 'NotStableError')
    """
    calls = [_call(index, problem, options) for index, problem in enumerate(problems)]
    if executor is not None and not hasattr(executor, "submit"):
        raise InputTypeError(f"executor must be an Executor, not {type(executor).__name__}.")
    if hasattr(executor, "get_executor"):  # a Dask client's own futures are of another kind
        executor = executor.get_executor()  # type: ignore[union-attr]
    results: list[Any] = [None] * len(calls)
    for done, (index, result) in enumerate(_outcomes(function, calls, executor), start=1):
        results[index] = result
        if callable(progress):
            progress(index, result)
        elif progress:
            sys.stderr.write(f"\r{done} of {len(calls)} done" + "\n" * (done == len(calls)))
            sys.stderr.flush()
    return results


Call = tuple[tuple[Any, ...], dict[str, Any]]


def _call(index: int, problem: Any, options: dict[str, Any]) -> Call:
    if isinstance(problem, Mapping):
        return (), {**options, **problem}
    if isinstance(problem, tuple | list):
        return tuple(problem), options
    raise InputTypeError(
        f"problems[{index}] must be a tuple such as (system, region), or a mapping of arguments, "
        f"not {type(problem).__name__}."
    )


def _attempt(function: Callable[..., Any], call: Call) -> Any:
    try:
        return function(*call[0], **call[1])
    except Exception as error:
        return error


def _outcomes(
    function: Callable[..., Any], calls: list[Call], executor: Executor | None
) -> Iterator[tuple[int, Any]]:
    """Each index with its result, in the order in which they finish."""
    if executor is None:
        yield from enumerate(_attempt(function, call) for call in calls)
        return
    futures: dict[Future[Any], int] = {}
    try:
        for index, call in enumerate(calls):
            submitted = _attempt(executor.submit, ((_attempt, function, call), {}))
            if isinstance(submitted, Exception):
                yield index, submitted
            else:
                futures[submitted] = index
        for future in as_completed(futures):  # a lost worker is one more error to hand back
            yield futures[future], _attempt(future.result, ((), {}))
    finally:  # after an interrupt, do not leave the rest running
        for future in futures:
            future.cancel()
