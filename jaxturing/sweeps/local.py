"""Running chunks in this process."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import jax

from jaxturing.sweeps.batching import cores, on_cpu, stop_when
from jaxturing.sweeps.chunks import Block
from jaxturing.sweeps.designs import Values
from jaxturing.sweeps.job import Chunk, Job

Task = tuple[Block, Values]
Save = Callable[[Block, Chunk], None]


def thread_count() -> int:
    """A tile keeps one core busy. An accelerator needs one chunk readied while it runs another."""
    return max(cores() // jax.local_device_count(), 1) if on_cpu() else 2


def run_locally(job: Job, tasks: Iterable[Task], save: Save) -> None:
    """Threads save their own chunks, so Ctrl-C, which only the caller gets, cuts no write short."""
    stop, threads = threading.Event(), thread_count()

    def work(block: Block, values: Values) -> None:
        save(block, job(values, block.start))

    def finish_some(running: set[Future]) -> Iterator[Future]:
        done, unfinished = wait(running, return_when=FIRST_COMPLETED)
        for future in done:
            future.result()
        return iter(unfinished)

    with ThreadPoolExecutor(threads, "jaxturing-sweep", stop_when, (stop,)) as pool:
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
