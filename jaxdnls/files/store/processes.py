"""Under `jax.distributed` every process computes, and process 0 alone writes."""

from collections.abc import Callable

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import PyTree


def gathered(tree: PyTree) -> PyTree:
    """`tree` with each array whole in this process. If one is split, every process must call."""

    def whole(leaf: object) -> object:
        if not isinstance(leaf, jax.Array) or leaf.is_fully_replicated:
            return leaf
        if leaf.is_fully_addressable:
            return jax.device_get(leaf)
        return multihost_utils.process_allgather(leaf, tiled=True)

    return jax.tree.map(whole, tree)


def by_first(action: Callable[[], int | None]) -> int:
    """Have process 0 act. Every process gets its answer, or an error if it fails."""
    if jax.process_count() == 1:
        return action() or 0
    answer = -1
    try:
        answer = (action() or 0) if jax.process_index() == 0 else 0
    finally:
        answer = int(multihost_utils.broadcast_one_to_all(np.int32(answer)))
    if answer < 0:
        raise OSError("Process 0 could not go on with the file. Its message says why.")
    return answer
