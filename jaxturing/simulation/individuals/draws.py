"""Random numbers for a block of individuals.

`bits` equals `jax.random.bits` with a Threefry key. JAX runs that cipher's rounds as a loop on a
CPU, which was most of a step's cost; written out, they fuse into one vectorised pass.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA


def bits(key: Array, high: Array, low: Array) -> Array:
    """32 random bits for each 64-bit counter (`high`, `low`). `key` is two 32-bit words.

    The cipher is Threefry-2x32 with 20 rounds.
    """
    schedule = (key[0], key[1], key[0] ^ key[1] ^ jnp.uint32(_PARITY))
    a, b = high.astype(jnp.uint32) + key[0], low.astype(jnp.uint32) + key[1]
    for group in range(1, 6):
        for turn in _ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = a ^ ((b << turn) | (b >> (32 - turn)))
        a, b = a + schedule[group % 3], b + schedule[(group + 1) % 3] + group
    return a ^ b


def uniform(words: Array) -> Array:
    """The middle of one of 2²³ equal parts of (0, 1), for each word."""
    return ((words >> 8) | 1).astype(jnp.int32).astype(jnp.float32) * 2.0**-24


def normal(words: Array) -> Array:
    """A standard normal number for each word. The tails end at 5.4."""
    odd = (jax.lax.bitcast_convert_type(words, jnp.int32) >> 7) | 1
    return math.sqrt(2) * jax.lax.erf_inv(odd.astype(jnp.float32) * 2.0**-24)
