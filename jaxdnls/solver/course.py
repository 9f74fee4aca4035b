"""What the two time loops share: where a run stands, and how it is measured there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdnls.physics.equation import Equation
from jaxdnls.solver.controller import Pace
from jaxdnls.solver.extrapolation import weights
from jaxdnls.solver.observables import Space, measure
from jaxdnls.solver.stepper import Stepper
from jaxdnls.solver.watch import Watch

Save = Callable[[Array, Array], Any]


class Underway(NamedTuple):
    """All that a run needs to go on from where it stands. It is a tree of arrays."""

    runs: dict[int, Array]
    """The state of each run that is extrapolated from, under the number that divides its step.

    Between calls they are stored as `Solution.state` is.
    """
    absorbed: Array
    watch: Watch
    steps: Array
    pace: Pace | None
    """The controller's part, if the run has a tolerance."""


def answer(runs: dict[int, Array]) -> Array:
    """The extrapolation of a quantity from its value in each run."""
    if len(runs) == 1:
        return runs[1]
    return jnp.asarray(sum(w * runs[k] for k, w in zip(runs, weights(list(runs)), strict=True)))


class Course:
    """A run's equation, grid and records. It lives inside a trace.

    Args:
        equation, space, save, progress: as `solve` has them.
        start: where the run stands at `ts[0]`.
        ts: the times that get a row in the records.
        end: the last time of the whole run.
    """

    def __init__(
        self,
        equation: Equation,
        space: Space,
        save: Save | None,
        progress: bool,
        start: Underway,
        ts: Array,
        end: Array,
    ) -> None:
        self.equation, self.grid, self.progress, self._save = equation, space.grid, progress, save
        # At the end T itself, 1 − t / T can round below 0.
        latest = jnp.maximum(end - 4 * jnp.finfo(end.dtype).eps * abs(end), ts[0])
        self.stepper = Stepper(equation, space, start.runs[1], ts[0], latest)
        first = answer(start.runs), start.absorbed, start.watch, ts[0], ts[0]
        self.look = jax.jit(self._look)  # so that it is traced once
        self._shapes, self._rows = jax.eval_shape(self.look, *first)[0], len(ts)

    def _look(
        self, psi: Array, absorbed: Array, watch: Watch, t: Array, dt: Array
    ) -> tuple[Any, Watch]:
        """A row of the records and the new watch, at a time t that steps of dt have reached."""
        stepper, inside = self.stepper, self.stepper.inside(t)
        seen = measure(self.equation, stepper.space, psi, inside)
        saved = None if self._save is None else jax.tree.map(jnp.asarray, self._save(t, psi))
        watch = watch.after_check(
            self.equation, self.grid, psi, inside, dt, seen, stepper.is_driven
        )
        return (seen.observables, seen.angular_momentum, absorbed, saved), watch

    def blank_row(self) -> Any:
        """A row of zeros."""
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), self._shapes)

    def blank_records(self, filler: float = 0) -> Any:
        """A row for each of `ts`. Whole numbers are filled with 0."""

        def column(leaf: jax.ShapeDtypeStruct) -> Array:
            value = filler if jnp.issubdtype(leaf.dtype, jnp.inexact) else 0
            return jnp.full((self._rows, *leaf.shape), value, leaf.dtype)

        return jax.tree.map(column, self._shapes)

    def record(self, records: Any, slot: Array, row: Any) -> Any:
        """The records with this row, unless its slot lies beyond `ts`."""
        return jax.tree.map(lambda rows, x: rows.at[slot].set(x, mode="drop"), records, row)
