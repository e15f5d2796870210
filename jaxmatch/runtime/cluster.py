"""Running jobs on the workers of a Dask scheduler. They share no disk with this process."""

import contextlib
import importlib.metadata
import itertools
import logging
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import jaxmatch
from jaxmatch.common.errors import InputError

Tag = TypeVar("Tag")

log = logging.getLogger(__name__)


def versions() -> dict[str, str]:
    """The versions of the packages that results depend on."""
    others = {name: importlib.metadata.version(name) for name in ("jax", "numpy", "scipy")}
    return {"jaxmatch": jaxmatch.__version__, **others}


class Cluster:
    """A connected client, and the data that has been sent through it."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._versions = versions()
        self._sent: dict[int, tuple[Any, Any]] = {}

    def threads(self) -> int:
        """How many jobs the present workers take at once."""
        try:
            return sum(self._client.nthreads().values())
        except (OSError, AttributeError, RuntimeError) as error:
            raise _lost() from error

    def send(self, value: Any) -> Any:
        """A handle that stands for `value` among a job's arguments. Each value travels once."""
        import cloudpickle

        if id(value) not in self._sent:
            try:
                data = cloudpickle.dumps(value)
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(
                    f"A policy cannot be sent to the workers: {error}. "
                    "Let its functions refer only to arrays, numbers and other functions."
                ) from error
            # Scattered data dies with its worker. The scheduler keeps a task, and runs it again.
            self._sent[id(value)] = value, self._submit(_open, data, self._versions)
        return self._sent[id(value)][1]

    def run(
        self, work: Callable[..., Any], jobs: Iterable[tuple[Tag, tuple[Any, ...]]]
    ) -> Iterator[tuple[Tag, Any]]:
        """For each `(tag, arguments)`, yield the tag and `work`'s value or error, as jobs end."""
        from distributed import as_completed

        waiting = iter(jobs)
        tags: dict[Any, Tag] = {}
        ending = as_completed(loop=self._client.loop)
        try:
            while True:
                room = 4 * self.threads() + 16 - len(tags)
                for tag, arguments in itertools.islice(waiting, max(room, 0)):
                    future = self._submit(_checked, self._versions, work, *arguments)
                    tags[future] = tag
                    ending.add(future)
                if not tags:
                    return
                for future in ending.next_batch():
                    yield tags.pop(future), _outcome(future)
        finally:
            for future in tags:
                future.release()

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
    return _checked(expected, pickle.loads, data)


def _checked(expected: dict[str, str], work: Callable[..., Any], *arguments: Any) -> Any:
    for name, version in versions().items():
        if version != expected[name]:
            raise InputError(
                f"A worker has {name} {version} and the client has {expected[name]}. "
                "Install the same versions on both."
            )
    return work(*arguments)
