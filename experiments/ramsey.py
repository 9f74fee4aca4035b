"""Two hyperfine states of ⁸⁷Rb that separate, lose atoms and mix again.

It fits a₁₂ and γ₁₂ back from an independent solver's curves with noise added, and draws the model
beside the visibility that Egorov et al. measured, Phys. Rev. A 84, 021605 (2011).
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy.constants import physical_constants

import jaxdnls as dn
from jaxdnls import bec

ROOT = Path(__file__).parents[1]
BOHR = physical_constants["Bohr radius"][0]
ATOMS, RADIAL, AXIAL = 55_000, (97.0 * 99.91) ** 0.5, 11.69
A11, A22, GAMMA22, GAMMA111 = 100.4 * BOHR, 95.44 * BOHR, 8.1e-20, 5.4e-42
TRUE = {"a12": 98.0, "gamma12": 1.51}  # in a₀, and in 10⁻¹⁴ cm³/s
UNITS = bec.Units("Rb87", RADIAL)
GRID = dn.Grid(dn.Radial(6.5, 16), dn.Even(42, 256))


def run(p: dict[str, jax.Array], times: np.ndarray) -> dn.Solution:
    """Half of a condensate in state 1 is put into state 2 at t = 0. `saved` is ∫ψ₁* ψ₂."""
    trap, a12, gamma12 = UNITS.trap(RADIAL, AXIAL), p["a12"] * BOHR, p["gamma12"] * 1e-20
    k3 = np.zeros((2, 2, 2))
    k3[0, 0, 0] = UNITS.k3(GAMMA111, ATOMS)
    loss = dn.damping.MixtureLoss(k2=UNITS.k2([[0, gamma12], [gamma12, GAMMA22]], ATOMS), k3=k3)
    equation = dn.Mixture(UNITS.beta([[A11, a12], [a12, A22]], ATOMS), trap, loss)
    half = dn.ground_state(dn.NLS(UNITS.beta(A11, ATOMS), potential=trap), GRID).psi / 2**0.5
    return dn.solve(equation, GRID, [half, half], times / UNITS.time, dt=0.03, save=overlap)


def overlap(t: jax.Array, psi: jax.Array) -> jax.Array:
    return GRID.integrate(psi[0].conj() * psi[1])


def curves(solution: dn.Solution) -> jax.Array:
    """N₁, N₂ and the visibility, with a row for each time."""
    visibility = 2 * jnp.abs(solution.saved) / solution.norm.sum(1)
    return jnp.column_stack([ATOMS * solution.norm, visibility])


def reference() -> tuple[np.ndarray, np.ndarray]:
    """The independent solver's times and curves."""
    table = np.loadtxt(ROOT / "tests/data/two_components.csv", delimiter=",", skiprows=1)
    return table[:, 0], table[:, 1:]


def model(p: dict[str, jax.Array], times: np.ndarray) -> jax.Array:
    return curves(run(p, np.append(0, times)))[1:]


def main() -> int:
    jax.config.update("jax_enable_x64", True)
    times, exact = reference()
    print(
        f"Largest difference from the reference: {np.abs(model(TRUE, times) / exact - 1).max():.1e}"
    )
    sigma = exact * [0.02, 0.02, 0] + [0, 0, 0.02]
    noisy = exact + sigma * np.random.default_rng(0).normal(size=exact.shape)
    found = dn.fit(model, {"a12": 97.5, "gamma12": 3.0}, times, noisy, sigma)
    print(f"True values: {TRUE}", found, sep="\n")

    when, seen, error = np.loadtxt(
        ROOT / "experiments/rubidium_ramsey.csv", delimiter=",", skiprows=2
    ).T
    dense = np.linspace(0, 1.3, 131)
    fitted, published = (run(p, dense) for p in (found.params, TRUE))
    figure = Figure((9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for i, name in enumerate(["$N_1$", "$N_2$"]):
        left.errorbar(times, noisy[:, i] / 1e3, sigma[:, i] / 1e3, fmt="o", ms=3, color=f"C{i}")
        left.plot(dense[:66], curves(fitted)[:66, i] / 1e3, label=name)
    left.set(xlabel="time (s)", ylabel="atoms / $10^3$", title="Simulated shots, and their fit")
    right.plot(dense, curves(published)[:, 2], label="mean-field model, nothing fitted")
    right.errorbar(when, seen, error, fmt="ko", ms=3, label="Egorov et al. (2011)")
    right.set(xlabel="time (s)", ylabel="visibility", ylim=(0, 1.05), title="The measurement")
    left.legend(), right.legend(loc="lower left")
    figure.savefig(ROOT / "docs/figures/ramsey.png", dpi=120)
    excess = np.interp(when, dense, curves(published)[:, 2]) - seen
    print(f"Model less measurement: mean {excess.mean():.2f}, largest {excess.max():.2f}")

    recovered = all(abs(found.params[k] - TRUE[k]) < 3 * found.errors[k] for k in TRUE)
    return 0 if found.converged and recovered and published.ok else 1


if __name__ == "__main__":
    sys.exit(main())
