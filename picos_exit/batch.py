"""Many problems at once, on any executor."""

import os
import pickle
import platform
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, as_completed
from dataclasses import dataclass
from typing import Any

from .bounds.entry import exit_bound
from .errors import InputTypeError, PicosExitError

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

    Parameters
    ----------
    problems : list of tuples or mappings
        The arguments of each call, such as (system, region), or the same by name.
    function : callable
        What to call, such as `exit_bound`, `settling_time` or a function of your own.
    executor : concurrent.futures.Executor, optional
        Where to run the calls: a process pool, say, or Dask's `client.get_executor()`. It is left
        open. By default they run here, in turn.
    progress : bool or callable
        True keeps a count on standard error. A function is called as `progress(index, result)`
        when each problem finishes.
    **options
        Passed to every call.

    Returns
    -------
    list
        One result for each problem. Where a call raises, the exception takes its place.

    Raises
    ------
    InputTypeError
        If a problem, `function` or `executor` is of the wrong kind. Nothing is called then.

    Examples
    --------
    >>> import picos_exit as px
    >>> region = px.Region.box(1, 2)
    >>> first, second = px.solve_many([(px.AffineSystem(a), region) for a in (-1, 1)])
    >>> round(first.worst_case, 2), type(second).__name__
    (0.69, 'NotStableError')
    """
    if not isinstance(problems, Iterable):
        raise InputTypeError(f"problems must be a list of problems, not {type(problems).__name__}.")
    if not callable(function):
        raise InputTypeError(
            f"function must be one to call, such as exit_bound, not {type(function).__name__}. "
            "Give an executor by name, as executor=."
        )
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


@dataclass(frozen=True)
class _Parcel:
    """An outcome that a worker has pickled itself. A pool breaks on one that it cannot unpickle."""

    content: bytes
    description: str

    def open(self) -> Any:
        try:
            return pickle.loads(self.content)
        except Exception as error:
            return _undelivered(self.description, error)


def _undelivered(description: str, error: Exception) -> PicosExitError:
    return PicosExitError(
        f"The call gave {description}, which its worker could not send: {error!r}"
    )


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _work(function: Callable[..., Any], call: Call, caller: tuple[str, int], tag: str) -> Any:
    """Makes one call on a worker. `tag` only tells it from other calls with equal arguments."""
    outcome = _attempt(function, call)
    if _process() == caller:
        return outcome
    description = type(outcome).__name__ + (
        f": {outcome}" if isinstance(outcome, Exception) else ""
    )
    try:  # where Dask runs, its pickler also takes classes that were defined at a prompt
        return _Parcel(sys.modules.get("cloudpickle", pickle).dumps(outcome), description)
    except Exception as error:
        return _undelivered(description, error)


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
            # Dask would make one call of any that have equal arguments.
            task = _work, function, call, _process(), uuid.uuid4().hex
            submitted = _attempt(executor.submit, (task, {}))
            if isinstance(submitted, Exception):
                yield index, submitted
            else:
                futures[submitted] = index
        for future in as_completed(futures):  # a lost worker is one more error to hand back
            outcome = _attempt(future.result, ((), {}))
            yield futures[future], outcome.open() if isinstance(outcome, _Parcel) else outcome
    finally:  # after an interrupt, do not leave the rest running
        for future in futures:
            future.cancel()
