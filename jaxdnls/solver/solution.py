"""What `solve` returns."""

from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxdnls.checks import is_traced
from jaxdnls.solver.health import Health, Status, verdict
from jaxdnls.space.grid import Grid


class Solution(eqx.Module):
    """A run: its observables at each of `ts`, its final state, and whether to trust it.

    Attributes:
        ts: the times.
        norm: ∫ρ, with ρ = |ψ|².
        energy: ∫ Re D |∇ψ|² + V ρ − β ρ^(σ+1) / (σ + 1), with the coefficients of each time.
        central_density: ρ at the origin, by spectral interpolation; 0 if that is beyond a wall.
        peak_density: the largest ρ on the grid.
        widths: √(∫x²ρ / ∫ρ) for each axis, about the origin, with the axes last.
        saved: what `save(t, psi)` returned, stacked along a first axis, or None.
        state: `psi` as it is stored. On several devices, zeros follow it along the first axis
            to make the slabs equal. `solve` takes it as `psi0`, and then nothing is gathered.
        status: an integer, one of `Status`.
        health: the worst figures behind `status`: `core`, which is β ρ^σ h², and the shares of the
            norm in the `top_modes` and at the `walls`.
        grid: the grid of the run.
    """

    ts: Array
    norm: Array
    energy: Array
    central_density: Array
    peak_density: Array
    widths: Array
    saved: Any
    state: Array
    status: Array
    health: Health
    grid: Grid

    @property
    def psi(self) -> Array:
        """ψ at `ts[-1]`."""
        rows, others = self.grid.shape[0], len(self.grid.shape) - 1
        if self.state.shape[-1 - others] == rows:
            return self.state
        return self.state[..., :rows, *(slice(None),) * others]

    @property
    def ok(self) -> Array:
        """Whether `status` is `Status.OK`."""
        return self.status == Status.OK

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.status) or self.status.dtype.kind != "i":
            return eqx.tree_pformat(self)
        status = np.asarray(self.status)
        shape = " × ".join(map(str, self.grid.shape))
        if status.ndim:
            lines = [f"{status.size} solutions on {shape} points"]
        else:
            lines = [f"Solution on {shape} points, at {len(self.ts)} times"]
            for name in "ts", "norm", "energy", "peak_density":
                values = np.asarray(getattr(self, name))
                lines.append(f"  {name:<13} {values[0]:.6g} → {values[-1]:.6g}")
        for code, members in zip(*np.unique(status, return_counts=True), strict=True):
            lines.append(verdict(code, members) if status.ndim else verdict(code))
        if self.norm.dtype == np.float32:
            lines.append(f"  {'precision':<13} float32, where the norm drifts by about 1e-7 a step")
        return "\n".join(lines)
