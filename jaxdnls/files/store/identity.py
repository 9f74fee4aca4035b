"""Hashes by which a resumed run knows that its problem is the same."""

import hashlib
import json
from typing import Any

import jax
import numpy as np

from jaxdnls.files.store.layout import Layout, to_stored
from jaxdnls.files.store.processes import on_host
from jaxdnls.tracing import Program


def digest(*parts: Any) -> str:
    """A hash of some texts and trees of arrays."""
    hashed = hashlib.sha256()
    for leaf in jax.tree.leaves(on_host(parts)):
        array = np.frombuffer(leaf.encode(), np.uint8) if isinstance(leaf, str) else to_stored(leaf)
        hashed.update(f"{array.dtype}{array.shape}".encode())
        hashed.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return f"sha256:{hashed.hexdigest()}"


def digest_of_program(program: Program, constants: list[Any], *shapes: Any) -> str:
    """A hash of what a function computes, however its source is written."""
    lowered = jax.jit(lambda *args: program(*args)).lower(_shapes(constants), *shapes)
    layout = Layout()
    layout.add("result", _shapes(lowered.out_info))
    # Some releases of JAX leave large arrays out of the text.
    return digest(lowered.as_text(), program.held_values, constants, json.dumps(layout.contents))


def _shapes(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), tree)
