"""The part of a step that holds the derivatives in space: the Laplacian, and the rotation.

Rotation splits by axis, as in Bao and Wang, J. Comput. Phys. 217, 612 (2006). D kₓ² + Ω y kₓ is
diagonal in kₓ for each y, and D k_y² − Ω x k_y in k_y for each x.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdnls.physics.coefficients import read
from jaxdnls.physics.elementary import cos_sin
from jaxdnls.physics.equation import Equation
from jaxdnls.space.axis import Axis
from jaxdnls.space.grid import Grid
from jaxdnls.space.transforms import Operator, along

OnLines = Callable[[Operator, Array, int], Array]


def free_flow(equation: Equation, grid: Grid, psi: Array, t: Array, dt: Array) -> Array:
    """ψ after the time from t to t + dt, by each axis's own transform."""
    if equation.rotation is None:
        return equation.each(lambda d: functools.partial(grid.propagate, tau=d * dt))(psi)
    angle = read(equation.rotation, t + dt / 2) * dt
    return equation.each(lambda d: rotating_propagator(grid, d * dt, angle))(psi)


def rotating_propagator(
    grid: Grid, tau: Array, angle: Array, on_lines: OnLines = lambda f, u, _: f(u)
) -> Operator:
    """exp(iτΔ + i angle L_z), to second order: half along y, the whole along x, and the rest."""
    like = jnp.zeros((1,) * len(grid.axes), angle.dtype)

    def sweep(i: int, part: float) -> Operator:
        axis = grid.axes[i]
        cos, sin = cos_sin(part * angle * angular_momentum(grid, i, like))
        factors = jax.lax.complex(cos, sin) * jnp.exp(
            -1j * part * tau * along(axis.eigenvalues, like, i)
        )
        forth, back = (functools.partial(f, axis=i) for f in (jnp.fft.fft, jnp.fft.ifft))
        return lambda psi: on_lines(back, factors * on_lines(forth, psi, i), i)

    along_x, along_y = sweep(0, 1), sweep(1, 0.5)

    def propagate(psi: Array) -> Array:
        psi = along_y(along_x(along_y(psi)))
        for i, axis in enumerate(grid.axes[2:], 2):
            psi = on_lines(functools.partial(axis.propagate, tau=tau, axis=i), psi, i)
        return psi

    return propagate


def angular_momentum(grid: Grid, i: int, like: Array) -> Array:
    """The part of L_z = x k_y − y kₓ that an FFT along axis i, 0 or 1, makes diagonal."""
    k, arm = _wavenumbers(grid.axes[i]), grid.axes[1 - i].points
    return (2 * i - 1) * along(k, like, i) * along(arm, like, 1 - i)


def _wavenumbers(axis: Axis) -> np.ndarray:
    """Those of a first derivative, in which the highest mode, being its own mirror image, has 0."""
    k = 2 * np.pi * np.fft.fftfreq(axis.size, axis.spacing)
    return np.where(2 * np.arange(axis.size) == axis.size, 0, k)
