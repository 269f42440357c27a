"""Running chunks in this process."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from jaxturing.numerics.threads import one_blas_thread
from jaxturing.sweeps.batching import stop_when, thread_count
from jaxturing.sweeps.chunks import Block
from jaxturing.sweeps.designs import Values
from jaxturing.sweeps.job import Chunk, Work

Assignment = tuple[Block, Values]
Save = Callable[[Block, Chunk], None]


def run_locally(job: Work, tasks: Iterable[Assignment], save: Save) -> None:
    """Threads save their own chunks, so Ctrl-C, which only the caller gets, cuts no write short."""
    stop, threads = threading.Event(), thread_count()

    def work(block: Block, values: Values) -> None:
        save(block, job(values, block.start))

    def finish_some(running: set[Future]) -> Iterator[Future]:
        done, unfinished = wait(running, return_when=FIRST_COMPLETED)
        for future in done:
            future.result()
        return iter(unfinished)

    pool = ThreadPoolExecutor(threads, "jaxturing-sweep", stop_when, (stop,))
    with one_blas_thread(), pool:
        running: set[Future] = set()
        try:
            for task in tasks:
                running.add(pool.submit(work, *task))
                if len(running) > threads:
                    running = set(finish_some(running))
            while running:
                running = set(finish_some(running))
        finally:
            stop.set()
