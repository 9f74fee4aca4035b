"""float32, and the export for accelerators that it makes possible."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdnls as dn

GRID = dn.Grid(dn.Radial(7, 20), dn.Sine(-7, 7, 40), dn.Even(7, 160))


def final_norm(p, grid=GRID):
    loss = dn.damping.Loss(0.1, dn.Schedule([0, 1], [p[1], 0]), p[1])
    equation = dn.NLS(p[0], potential=dn.Harmonic(*[1] * len(grid.axes)), damping=loss)
    state = dn.ground_state(equation, grid)
    run = dn.solve(equation, grid, state.psi, [0, 0.5], dt=0.02)
    return run.norm[-1], (state.converged, run)


def test_values_and_gradients_agree_with_double_precision():
    grid = dn.Grid(dn.Radial(7, 20), dn.Sine(-7, 7, 40))
    p, h = np.array([-20.0, 3.0]), 1e-4
    value = jax.jit(lambda p: final_norm(p, grid)[0])
    expected = value(p), [(value(p + d) - value(p - d)) / (2 * h) for d in h * np.eye(2)]
    with jax.enable_x64(False):
        both = jax.jit(jax.value_and_grad(final_norm, has_aux=True))
        (norm, (converged, run)), gradient = both(p, grid)
    assert converged
    assert run.ok
    assert run.psi.dtype == jnp.complex64
    assert "float32" in repr(run)
    np.testing.assert_allclose(norm, expected[0], rtol=2e-5)
    np.testing.assert_allclose(gradient, expected[1], rtol=1e-3)


def test_precision_follows_psi0_though_x64_is_on():
    grid = dn.Grid(dn.Sine(-7, 7, 32), dn.Even(7, 160))
    equation = dn.NLS(lambda t: np.float64(1), 1, dn.Harmonic(1, 1), dn.damping.FedQuintic(0.1, 1))
    psi0 = jnp.exp(-sum(x**2 for x in grid.coords)).astype("f4")
    run = jax.eval_shape(lambda: dn.solve(equation, grid, psi0, [0, 1], dt=0.1, order=4))
    assert {str(leaf.dtype) for leaf in jax.tree.leaves(run)} == {"float32", "complex64", "int32"}
    assert jax.eval_shape(lambda: dn.step(equation, grid, psi0, 0.1)).dtype == jnp.complex64


@pytest.mark.parametrize("platform", ["tpu", "cuda"])
def test_the_solver_and_its_gradient_export_with_no_float64_and_no_callback(platform):
    def everything(p):
        return jax.tree.leaves(jax.value_and_grad(final_norm, has_aux=True)(p))

    with jax.enable_x64(False):
        exported = jax.export.export(jax.jit(everything), platforms=[platform])(jnp.ones(2))
    module = exported.mlir_module()
    code = "\n".join(line.split(" loc(")[0] for line in module.splitlines() if line[:4] != "#loc")
    assert "f64>" not in code
    assert "callback" not in code
    products = [line for line in code.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)
