"""The benchmark's problem, its stopwatch and its tables."""

import math
import time
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp

import jaxdnls as dn
from experiments.benchmark.baselines import BETA, DELTA, DT, Cells, L

Table = Iterator[tuple[object, ...]]
"""A heading, and then rows as they are measured."""

STEPS = 64
_ENOUGH = 5.0  # seconds, after which a contender takes no more turns
_measured: dict[Hashable, tuple[float, Any]] = {}
AXES = {
    "Sine": lambda cells: dn.Sine(-L, L, cells),
    "Even": lambda cells: dn.Even(L, cells),
    "Fourier": lambda cells: dn.Fourier(-L, L, cells),
}


def problem(kind: str, cells: Cells, delta: Any = DELTA) -> tuple[dn.NLS, dn.Grid, jax.Array]:
    """The baselines' equation and first state, on axes of one kind."""
    grid = dn.Grid(*map(AXES[kind], cells))
    damping = None if delta is None else dn.damping.Quintic(delta)
    equation = dn.NLS(BETA, potential=dn.Harmonic(*[1] * len(cells)), damping=damping)
    psi0 = jnp.pi ** (-len(cells) / 4) * jnp.exp(-sum(x**2 for x in grid.coords) / 2) + 0j
    return equation, grid, psi0


def solver(kind: str, cells: Cells, steps: int = STEPS, delta: Any = DELTA) -> Callable[[], Any]:
    """A whole call of `solve`, as a user would write it."""
    arguments = problem(kind, cells, delta)
    return lambda: dn.solve(*arguments, [0, steps * DT], dt=DT)


def seconds(run: Callable[[], Any]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def race(
    runs: dict[Any, Callable[[], Any]], rounds: int, is_compiled: bool = False
) -> tuple[dict[Any, float], dict]:
    """Each contender's best time in seconds, and its answer.

    They take turns, after one that compiles them. One that another table has timed under the same
    key is not timed again, so all tables agree.
    """
    new = {key: run for key, run in runs.items() if key not in _measured}
    turns: dict[Any, list[float]] = {key: [] for key in new}
    for turn in range(is_compiled, rounds + 1):
        for key, run in new.items():
            if sum(turns[key]) < _ENOUGH:
                time.sleep(0.1)  # for the last contender's threads to stop spinning
                start = time.perf_counter()
                answer = jax.block_until_ready(run())
                turns[key] += [time.perf_counter() - start] * (turn > 0)
                _measured[key] = min(turns[key], default=math.inf), answer
    return {key: _measured[key][0] for key in runs}, {key: _measured[key][1] for key in runs}


def nanoseconds(spent: float, cells: Cells, steps: int = STEPS) -> float:
    """Time for each cell and step."""
    return 1e9 * spent / (math.prod(cells) * steps)


def label(cells: Cells) -> str:
    return " × ".join(map(str, cells))


def markdown(table: Table) -> Iterator[str]:
    """The lines of a table."""
    for n, row in enumerate(table):
        cells = (f"{float(f'{c:.3g}'):g}" if isinstance(c, float) else str(c) for c in row)
        yield f"| {' | '.join(cells)} |"
        if n == 0:
            yield "| --- " * len(row) + "|"
