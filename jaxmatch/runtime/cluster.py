"""Running jobs on the workers of a Dask scheduler. They share no disk with this process.

On two cores and with `--memory-limit 2GiB`, a sweep of `left-regular:n=1000000` with the seven
default policies, and 32 sequences each for f and for the ratios, peaks at 1.73 GiB. Dask kills a
worker at 1.9 GiB, so a larger graph needs a larger limit.
"""

import contextlib
import dataclasses
import importlib.metadata
import itertools
import logging
import pickle
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import jaxmatch
from jaxmatch.common.errors import InputError
from jaxmatch.runtime import backend

Tag = TypeVar("Tag")
Job = tuple[Tag, tuple[Any, ...]]

KILLED_WORKERS = (
    "Workers died under this job even when it ran alone. If their logs show that memory ran out, "
    "raise --memory-limit of `dask worker`."
)

log = logging.getLogger(__name__)


def versions() -> dict[str, str]:
    """The versions of the packages that results depend on."""
    others = {name: importlib.metadata.version(name) for name in ("jax", "numpy", "scipy")}
    return {"jaxmatch": jaxmatch.__version__, **others}


@dataclasses.dataclass
class _Sent:
    value: Any
    future: Any


class Cluster:
    """A connected client, and the data that has been sent through it."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._versions = versions()
        self._sent: dict[int, _Sent] = {}

    def threads(self) -> int:
        """How many jobs the present workers take at once."""
        try:
            return sum(self._client.nthreads().values())
        except (OSError, AttributeError, RuntimeError) as error:
            raise _lost() from error

    def send(self, value: Any) -> Any:
        """A handle that stands for `value` among a job's arguments. Each value travels once."""
        if id(value) not in self._sent:
            self._sent[id(value)] = _Sent(value, self._upload(value))
        return self._sent[id(value)]

    def run(self, work: Callable[..., Any], jobs: Iterable[Job[Tag]]) -> Iterator[tuple[Tag, Any]]:
        """For each `(tag, arguments)`, yield the tag and `work`'s value or error, as jobs end.

        Dask counts a worker's death against every job that it held. So a job that Dask gives up
        runs again while no other does, and fails only if it kills workers then too.
        """
        waiting = iter(jobs)
        while suspects := (yield from self._until_a_death(work, waiting)):
            for suspect in suspects:
                for tag, _ in (yield from self._until_a_death(work, iter([suspect]))):
                    yield tag, InputError(KILLED_WORKERS)

    def _until_a_death(
        self, work: Callable[..., Any], waiting: Iterator[Job[Tag]]
    ) -> Generator[tuple[Tag, Any], None, list[Job[Tag]]]:
        """Start jobs until Dask gives one up, let the others end, and return those given up."""
        from distributed import as_completed

        started: dict[Any, Job[Tag]] = {}
        suspects: list[Job[Tag]] = []
        ending = as_completed(loop=self._client.loop)
        try:
            while True:
                room = 0 if suspects else 4 * self.threads() + 16 - len(started)
                for job in itertools.islice(waiting, max(room, 0)):
                    arguments = map(self._resolved, job[1])
                    future = self._submit(_run_job, self._versions, work, *arguments)
                    started[future] = job
                    ending.add(future)
                if not started:
                    return suspects
                for future in ending.next_batch():
                    job = started.pop(future)
                    if _was_given_up(future):
                        suspects.append(job)
                        future.release()
                    else:
                        yield job[0], _outcome(future)
        finally:
            for future in started:
                future.release()

    def _resolved(self, argument: Any) -> Any:
        if not isinstance(argument, _Sent):
            return argument
        if _was_given_up(argument.future):
            argument.future = self._upload(argument.value)
        return argument.future

    def _upload(self, value: Any) -> Any:
        import cloudpickle

        try:
            data = cloudpickle.dumps(value)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"A policy cannot be sent to the workers: {error}. "
                "Let its functions refer only to arrays, numbers and other functions."
            ) from error
        # Scattered data dies with its worker. The scheduler keeps a task, and runs it again.
        return self._submit(_open, data, self._versions)

    def _submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(work, *arguments, pure=False)


@contextlib.contextmanager
def connect(scheduler: Any) -> Iterator[Cluster | None]:
    """Yield the cluster behind an address or a `Client`, or None for None. A client stays open."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A scheduler needs Dask. Install jaxmatch with [dask].") from error
    with contextlib.ExitStack() as stack:
        if isinstance(scheduler, str) and scheduler.strip():
            try:
                client = Client(scheduler, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"Cannot reach a scheduler at {scheduler!r}: {error}. "
                    "Give the address that `dask scheduler` prints."
                ) from error
            stack.callback(client.close)
        elif isinstance(scheduler, Client) and scheduler.status == "running":
            client = scheduler
        else:
            raise InputError(
                f"The scheduler is {scheduler!r}; give an address or a running Dask Client."
            )
        cluster = Cluster(client)
        if not cluster.threads():
            log.warning("The scheduler has no workers yet. Waiting for `dask worker`.")
        yield cluster


def _was_given_up(future: Any) -> bool:
    from distributed import KilledWorker

    return future.status == "error" and isinstance(future.exception(), KilledWorker)


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except CancelledError as error:
        raise _lost() from error
    except Exception as error:
        return error


def _lost() -> InputError:
    return InputError("The scheduler was lost, or cancelled the work. Restart it and run again.")


def _open(data: bytes, expected: dict[str, str]) -> Any:
    _require_versions(expected)
    return pickle.loads(data)


def _run_job(expected: dict[str, str], work: Callable[..., Any], *arguments: Any) -> Any:
    _require_versions(expected)
    with backend.using(_share_of_worker()):
        return work(*arguments)


def _share_of_worker() -> backend.Backend:
    """This worker's backend, with the memory that falls to one of the jobs that it runs at once."""
    from distributed import get_worker

    worker, found = get_worker(), backend.current()
    memory = worker.memory_manager.memory_limit if found.is_cpu else found.memory
    return found._replace(memory=memory // worker.state.nthreads if memory else None)


def _require_versions(expected: dict[str, str]) -> None:
    for name, version in versions().items():
        if version != expected[name]:
            raise InputError(
                f"A worker has {name} {version} and the client has {expected[name]}. "
                "Install the same versions on both."
            )
