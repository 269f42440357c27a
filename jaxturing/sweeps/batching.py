"""Running a kernel over any number of members, in tiles of one shape, on every local device.

A kernel is `function(shared, tile, *options)`. Members lie along the last axis of every array in
`tile` and in the result. Each device gets a tile of its own, so no loop waits for another device.
"""

import math
import re
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxturing.analysis.seeding import lane_count
from jaxturing.analysis.system import System
from jaxturing.numerics.arrays import take
from jaxturing.numerics.pointwise import compiler_options, cores

TileFunction = Callable[..., Any]

_CACHE_BYTES = 2**20  # a CPU is fastest while a tile stays in one core's cache
_WIDEST_ON_CPU = 2048  # past this XLA splits loops among threads, at a loss
_STACK, _STACKED_FROM = 8, 64  # the analysis of a wide tile is quick, so a call takes several
_MEMORY_SHARE = 1 / 8  # of an accelerator's memory: several tiles are in flight
_compiling = threading.Lock()
_batching_lapack = threading.Lock()
_takes_turns: dict[Hashable, bool] = {}  # for each kernel that has been compiled
_thread = threading.local()


class Stopped(Exception):
    """The sweep was interrupted, so this chunk is no longer wanted."""


def stop_when(event: threading.Event) -> None:
    """Make this thread's batches end at the next tile once `event` is set."""
    _thread.stop = event


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def thread_count() -> int:
    """A tile keeps one core busy. An accelerator needs one chunk readied while it runs another."""
    return max(cores() // jax.local_device_count(), 1) if on_cpu() else 2


def tile_width(bytes_each: int, most: int) -> int:
    """How many members, each using `bytes_each`, one device takes at once. A power of two.

    On a CPU it does not depend on `most`, the members on offer, so neither does any rounding.
    """
    if on_cpu():
        fitting = min(_CACHE_BYTES // bytes_each, _WIDEST_ON_CPU)
    else:
        memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**32)
        share = -(-most // jax.local_device_count())
        fitting = min(int(memory * _MEMORY_SHARE) // bytes_each, 2 * share - 1)
    return 2 ** (max(fitting, 1).bit_length() - 1)


@cache
def sharded() -> Any:
    options = compiler_options("speed", threads=False)  # each core has a tile of its own
    return jax.jit(_sharded, static_argnums=(0, 1, 2), compiler_options=options)


def _sharded(
    kernel: TileFunction, options: tuple, devices: tuple, shared: Any, tiles: Any, used: Any
) -> Any:
    """The kernel on the first `used` tiles of each device. Arrays have axes (tile, device, …)."""

    def on_one(shared: Any, tiles: Any, used: Any) -> Any:
        def run(place: Any) -> Any:
            return traced(shared, jax.tree.map(lambda leaf: leaf[place, 0], tiles))

        def fill(place: Any, results: Any) -> Any:
            return jax.tree.map(lambda old, new: old.at[place, 0].set(new), results, run(place))

        stack = len(jax.tree.leaves(tiles)[0])
        if stack == 1:
            return jax.tree.map(lambda leaf: leaf[None, None], run(0))
        shapes = jax.eval_shape(run, 0)
        empty = jax.tree.map(lambda leaf: jnp.zeros((stack, 1, *leaf.shape), leaf.dtype), shapes)
        return jax.lax.fori_loop(0, used, fill, empty)

    traced = jax.jit(lambda shared, tile: kernel(shared, tile, *options))  # once, for both uses
    mesh = Mesh(np.array(devices), ("members",))
    whole, split = PartitionSpec(), PartitionSpec(None, "members")
    return jax.shard_map(
        on_one, mesh=mesh, in_specs=(whole, split, whole), out_specs=split, check_vma=False
    )(shared, tiles, used)


def batched(
    kernel: TileFunction, width: int, shared: Any, members: Any, *options: Hashable, stack: int = 1
) -> Any:
    """The kernel's results for all `members`, as NumPy arrays. It compiles once for each width.

    Each call gives a device a `stack` of tiles.
    """
    devices = tuple(jax.local_devices())
    count, row = jax.tree.leaves(members)[0].shape[-1], width * len(devices)
    shapes = tuple(leaf.shape[:-1] for leaf in jax.tree.leaves(members))
    key = hash((kernel, options, width, shapes, jax.tree.structure((shared, members))))
    results = None
    for start in range(0, count, stack * row):
        if getattr(_thread, "stop", None) and _thread.stop.is_set():
            raise Stopped
        used = min(stack, -(-(count - start) // row))
        tiles = jax.tree.map(partial(_dealt, start, (stack, len(devices), width)), members)
        result = _launch(key, kernel, options, devices, shared, tiles, used)
        if results is None:
            results = jax.tree.map(partial(_room, -(-count // row)), result)
        for whole, part in zip(*map(jax.tree.leaves, (results, result)), strict=True):
            place = slice(start // row, start // row + used)
            whole[..., place, :, :] = np.moveaxis(np.asarray(part)[:used], (0, 1), (-3, -2))
    return jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-3], -1)[..., :count], results)


def _launch(key: Hashable, *arguments: Any) -> Any:
    # Threads that met a new kernel together would each compile it.
    with nullcontext() if key in _takes_turns else _compiling:
        turns = _takes_turns.get(key)
        if turns is None:
            turns = _has_batched_lapack(sharded().lower(*arguments).as_text())
        with _batching_lapack if turns else nullcontext():
            result = jax.block_until_ready(sharded()(*arguments))
        _takes_turns[key] = turns
    return result


def _has_batched_lapack(program: str) -> bool:
    """Such a call, say in a user's function, deadlocks if every thread of XLA's pool makes one."""
    calls = re.findall(r"custom_call @lapack_.*", program)
    return any('num_batch_dims = "0"' not in call for call in calls)


def _dealt(start: int, shape: tuple[int, int, int], leaf: np.ndarray) -> np.ndarray:
    part = leaf[..., start : start + math.prod(shape)]
    if missing := math.prod(shape) - part.shape[-1]:
        part = np.concatenate([part, np.repeat(part[..., -1:], missing, axis=-1)], axis=-1)
    return np.moveaxis(part.reshape(*part.shape[:-1], *shape), (-3, -2), (0, 1))


def _room(tiles: int, like: Any) -> np.ndarray:
    _, devices, *inner, width = like.shape
    return np.empty((*inner, tiles, devices, width), like.dtype)


def on_devices(
    width: int,
    threads: int,
    function: TileFunction,
    system: System,
    lanes: Any,
    *shared: Any,
    **options: Hashable,
) -> Any:
    """`function(system, lanes, *shared, **options)` of the analysis, a tile at a time."""
    varied = {name: value for name, value in system.values.items() if np.ndim(value)}
    common = (system.set(dict.fromkeys(varied, 0.0)), shared)
    count, kernel = lane_count(system), (function, tuple(options.items()))
    stack = _STACK if on_cpu() and width >= _STACKED_FROM else 1
    run = partial(batched, _of_tile, width, common, stack=stack)
    if threads == 1:
        return run((varied, lanes), *kernel)
    share = -(-count // (threads * width)) * width
    parts = [take((varied, lanes), slice(first, first + share)) for first in range(0, count, share)]
    with ThreadPoolExecutor(threads) as pool:
        results = pool.map(lambda part: run(part, *kernel), parts)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1), *results)


def _of_tile(common: tuple, tile: tuple, function: TileFunction, options: tuple) -> Any:
    return function(common[0].set(tile[0]), tile[1], *common[1], **dict(options))
