"""Running chunks on Dask distributed. Only the caller writes, so workers need no shared disk."""

import itertools
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import jax

from jaxturing import __version__
from jaxturing.errors import InputError, NoAnswerError, warn
from jaxturing.sweeps.designs import Values
from jaxturing.sweeps.job import Chunk, Work
from jaxturing.sweeps.local import Assignment, Save
from jaxturing.sweeps.packing import pack, unpack

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 20  # with no worker, before saying so
_RESUME = "With --out, the finished chunks are kept: run the same sweep again."


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address or a cluster object. A client that was given is left open.

    With no scheduler there is none.
    """
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask. Install it: pip install 'jaxturing[cluster]'."
        ) from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError(f"the Dask client is {scheduler.status}. Connect a new one.")
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    # Given nothing, Dask would start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"scheduler = {scheduler!r} is not valid. Give an address such as tcp://host:8786, a "
            "Dask cluster or a Dask client."
        )
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}). Start one with `dask "
            "scheduler`, and give the address that it prints."
        ) from error
    with client:
        yield client


def _release() -> str:
    return f"jaxturing {__version__} in {jax.dtypes.canonicalize_dtype(float)}"


def sweep_chunk(release: str, packed: bytes, values: Values, start: int) -> Chunk:
    if release != _release():
        raise InputError(f"a worker runs {_release()}, not {release}. Install the same on all.")
    return unpack(packed)(values, start)


def run_on_cluster(client: Any, job: Work, tasks: Iterable[Assignment], save: Save) -> None:
    """Keeps two chunks queued for each thread. Dask repeats those of a worker that dies."""
    from distributed import KilledWorker

    # The result of a task, unlike scattered data, outlives the worker that holds it.
    packed = client.submit(bytes, pack(job), pure=False)
    waiting = iter(tasks)
    running: dict[Any, Any] = {}
    staffed, warned, news = time.monotonic(), False, threading.Event()
    try:
        while True:
            threads = sum(client.nthreads().values())
            for block, values in itertools.islice(waiting, max(2 * threads + 2 - len(running), 0)):
                arguments = (_release(), packed, values, block.start)
                future = client.submit(sweep_chunk, *arguments, pure=False)
                future.add_done_callback(lambda _: news.set())
                running[future] = block
            if not running:
                return
            if threads:
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _PATIENCE_SECONDS and not warned:
                warn("the Dask scheduler has no workers yet. Start some with `dask worker`.")
                warned = True
            news.wait(timeout=1)
            news.clear()
            done = [future for future in running if future.done()]
            for future in sorted(done, key=lambda future: future.status != "finished"):
                save(running.pop(future), future.result())
    except KilledWorker as error:
        raise NoAnswerError(
            f"every worker that took one of the chunks died, perhaps for lack of memory. Give "
            f"them more, or use a smaller --chunk. {_RESUME}"
        ) from error
    except ImportError as error:
        raise InputError(f"a worker lacks a package ({error}). Install it on all.") from error
    except (OSError, CancelledError) as error:
        raise NoAnswerError(f"lost the Dask scheduler ({error}). {_RESUME}") from error
    finally:
        for future in (*running, packed):
            future.release()
