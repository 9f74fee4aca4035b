"""Every fast path gives what the plain transforms give."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdnls as dn
from jaxdnls.space.paths import TRANSFORM, choose_rows
from jaxdnls.space.tuned import TunedGrid


def sine(cells):
    return dn.Sine(-3, 4, cells)


CASES = [
    ([sine(2), sine(3)], (2, 2)),
    ([sine(2), sine(3)], (TRANSFORM, TRANSFORM)),
    ([sine(16), sine(17)], (1, 1)),
    ([sine(16), sine(17)], (2, 2)),
    ([sine(48), sine(45)], (8, 5)),
    ([sine(42), sine(16)], (6, 2)),
    ([sine(16), sine(42)], (2, 7)),
    ([sine(16), sine(17)], (TRANSFORM, TRANSFORM)),
    ([sine(53), sine(24)], (TRANSFORM, 6)),
    ([sine(7), sine(30), sine(9)], (1, 6, 1)),
    ([sine(8), sine(9), sine(10)], (2, 2, 2)),
    ([sine(8), sine(30), sine(10)], (2, 6, 2)),
    ([sine(24), sine(30), sine(20)], (6, 5, 5)),
    ([dn.Even(3, 14), dn.Even(4, 16)], (TRANSFORM, TRANSFORM)),
    ([dn.Even(3, 14), dn.Fourier(-1, 2, 9), dn.Even(4, 2)], (1, 1, 1)),
    ([dn.Fourier(-1, 2, 8), sine(12), dn.Even(4, 10)], (TRANSFORM, 2, TRANSFORM)),
    ([dn.Radial(3, 9), dn.Even(4, 10)], (1, TRANSFORM)),
    ([dn.Radial(3, 9, dim=3), dn.Radial(3, 7)], (TRANSFORM, 1)),
    ([dn.Fourier(0, 1, 3)] * 4, (TRANSFORM,) * 4),
]


@pytest.mark.parametrize(("axes", "rows"), CASES)
def test_each_path_equals_the_plain_transforms(axes, rows):
    grid = dn.Grid(*axes)
    rng = np.random.default_rng(0)
    psi = jnp.asarray(rng.normal(size=grid.shape) + 1j * rng.normal(size=grid.shape))
    tau = jnp.asarray(0.03 - 0.001j)
    tuned = TunedGrid(grid, rows)

    @jax.jit
    def twice(psi):
        propagate = tuned.propagator(tau)
        return tuned.unpack(propagate(propagate(tuned.pack(psi))))

    np.testing.assert_allclose(twice(psi), jax.jit(grid.propagate)(psi, 2 * tau), atol=1e-13)


def test_a_tpu_multiplies_matrices_where_a_cpu_transforms(monkeypatch):
    grid = dn.Grid(dn.Fourier(0, 1, 256), dn.Fourier(0, 1, 256))
    assert choose_rows(grid, 0) == TRANSFORM
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    assert choose_rows(grid, 0) == 1
