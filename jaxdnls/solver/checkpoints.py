"""Loops whose gradients store few states.

A loop of a·b turns is run as a groups of b. A gradient stores the state before each group, and
runs one group at a time again to store the b states inside it. Each further level of groups costs
one more run, and d levels over n turns store d·n^(1/d) states.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxdnls.tracing import any_in_batch

Carry = TypeVar("Carry")
Turn = Callable[[Carry, Array], Carry]

MOST_LEVELS = 6  # each is compiled once more, and beyond six they save little


def split(turns: int, levels: int) -> tuple[int, ...]:
    """The size of each level of a loop, from the outermost."""
    if levels <= 1 or turns < 4:
        return (turns,)
    size = math.ceil(turns ** (1 / levels) - 1e-9)
    return (*split(-(-turns // size), levels - 1), size)


def fewest_levels(loops: Sequence[int], states: float) -> tuple[int, ...]:
    """The levels for each of some loops, one inside the other, that store about so many states.

    If none store so few, it gives those that store the fewest.
    """

    def cost(levels: tuple[int, ...]) -> tuple[float, int, int]:
        stored = sum(sum(split(*pair)) for pair in zip(loops, levels, strict=True))
        return max(stored, 1.1 * states), sum(levels), stored

    choices = itertools.product(range(1, MOST_LEVELS + 1), repeat=len(loops))
    return min((levels for levels in choices if sum(levels) <= MOST_LEVELS), key=cost)


def loop(
    turn: Turn,
    carry: Carry,
    count: Array | int,
    sizes: tuple[int, ...],
    recomputed: Callable[[Turn], Turn] = jax.checkpoint,
    report: Callable[[Array], None] = lambda _: None,
    first: Array | int = 0,
) -> Carry:
    """`carry = turn(carry, n)` for each n below `count`, in levels of these sizes.

    Args:
        turn: under `vmap` it is called up to the batch's largest `count`.
        carry: a tree of arrays.
        count: at most the product of the sizes.
        sizes: see `split`.
        recomputed: wraps `turn`, to say what a gradient stores of it.
        report: is told how many turns are done after each outermost group, and never again.
        first: the first n.
    """
    stride = math.prod(sizes[1:])

    def group(carry: Carry, n: Array) -> Carry:
        return loop(turn, carry, count, sizes[1:], recomputed, first=n)

    def if_needed(carry: Carry, n: Array) -> Carry:
        part = group if sizes[1:] else turn
        if isinstance(count, int) and count % math.prod(sizes) == 0:
            return part(carry, n)
        return jax.lax.cond(any_in_batch(n < count), part, lambda carry, _: carry, carry, n)

    stored = jax.checkpoint(if_needed) if sizes[1:] else recomputed(if_needed)

    def body(carry: Carry, n: Array) -> tuple[Carry, None]:
        carry = stored(carry, n)
        report(n + stride)
        return carry, None

    return jax.lax.scan(body, carry, first + stride * jnp.arange(sizes[0], dtype=jnp.int32))[0]
