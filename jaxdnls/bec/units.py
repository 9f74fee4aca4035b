"""Between SI and the solver's units."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import hbar, mu_0, physical_constants

from jaxdnls.arrays import Floats, plain
from jaxdnls.bec import species as particles
from jaxdnls.bec.parameters import number, numbers
from jaxdnls.physics.equation import Harmonic
from jaxdnls.physics.laws import Loss

Number = jax.Array | Floats
"""In the shape of the SI value that it stands for, and traced if that is."""
Atoms = float | jax.Array
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


def in_unit(name: str, value: ArrayLike, unit: float, si: str = "") -> Number:
    """An SI `value` over `unit`. It is divided in double precision, unless it is traced."""
    array = plain(name, value, si)
    tiny = si.startswith(("m**6", "m**9")) or abs(unit) < 1e-30
    if tiny and array.dtype.itemsize < 8:
        raise ValueError(
            f"{name} in SI is too small for single precision, where it becomes 0. Switch on "
            "jax_enable_x64, or trace a factor on it instead, as with `model.relative`."
        )
    return array / unit if isinstance(array, jax.core.Tracer) else np.asarray(array, float) / unit


@dataclass(frozen=True, init=False)
class Units:
    r"""The oscillator units of a species, in which ħ = m = ω = 1 and the dispersion is ½.

    Each method takes SI, as numbers, arrays or tracers, and gives a coefficient of `NLS` or
    `Mixture`. `atoms` is the number of atoms that a norm of 1 stands for.

    Args:
        species: a name such as "K39", or a mass in kg.
        frequency: ω / 2π in Hz, usually one of the trap's.

    Example:
        units = bec.Units("Rb87", 100)
        beta, loss = units.beta(5.3e-9, atoms=1e4), units.loss(K3=6e-42, atoms=1e4)
        equation = dn.NLS(beta, potential=units.trap(100, 20), damping=loss)
        ts = np.linspace(0, 0.05, 11) / units.time
    """

    species: str | float
    frequency: float

    def __init__(self, species: str | float, frequency: float) -> None:
        frequency = number("The frequency, in Hz,", frequency, "Hz", positive=True)
        vars(self).update(species=particles.canonical(species), frequency=frequency)

    @property
    def mass(self) -> float:
        """The unit of mass, in kg."""
        return particles.mass(self.species)

    @property
    def time(self) -> float:
        r"""The unit of time, $1/\omega$, in s."""
        return 1 / (2 * math.pi * self.frequency)

    @property
    def length(self) -> float:
        r"""The unit of length, $\ell = \sqrt{\hbar/m\omega}$, in m."""
        return math.sqrt(hbar * self.time / self.mass)

    @property
    def energy(self) -> float:
        r"""The unit of energy, $\hbar\omega$, in J."""
        return hbar / self.time

    def trap(self, *frequencies: float) -> Harmonic:
        """The harmonic trap with these frequencies in Hz, one for each axis of the grid."""
        return Harmonic(*(in_unit("A frequency", f, self.frequency, "Hz") for f in frequencies))

    def beta(self, scattering_length: ArrayLike, atoms: Atoms = 1) -> Number:
        r"""$\beta = -4\pi N a/\ell$. A matrix of lengths gives that of a mixture of one mass."""
        return -4 * math.pi * atoms * in_unit("A length", scattering_length, self.length, "m")

    def k1(self, K1: ArrayLike) -> Number:
        r"""$k_1 = K_1/\omega$."""
        return in_unit("K1", K1, 1 / self.time, "1/s")

    def k2(self, K2: ArrayLike, atoms: Atoms = 1) -> Number:
        r"""$k_2 = K_2 N/\omega\ell^3$."""
        return in_unit("K2", K2, self.length**3 / self.time, "m**3/s") * atoms

    def k3(self, K3: ArrayLike, atoms: Atoms = 1) -> Number:
        r"""$k_3 = K_3 N^2/\omega\ell^6$. In single precision, trace a factor on the result."""
        return in_unit("K3", K3, self.length**6 / self.time, "m**6/s") * atoms * atoms

    def loss(
        self, K1: ArrayLike = 0, K2: ArrayLike = 0, K3: ArrayLike = 0, atoms: Atoms = 1
    ) -> Loss:
        r"""The law of $\dot n = -K_1 n - K_2 n^2 - K_3 n^3$."""
        return Loss(self.k1(K1), self.k2(K2, atoms), self.k3(K3, atoms))

    def dipolar_length(self, moment: float) -> float:
        r"""$a_{dd} = \mu_0\mu^2 m/12\pi\hbar^2$ in m, for a moment μ in Bohr magnetons."""
        moment = numbers("The moment", moment).item() * physical_constants["Bohr magneton"][0]
        return mu_0 * moment**2 * self.mass / (12 * math.pi * hbar**2)

    def dipolar(self, dipolar_length: ArrayLike, atoms: Atoms = 1) -> Number:
        r"""The strength of `dn.terms.Dipolar`, $\lambda = 4\pi N a_{dd}/\ell$."""
        return -self.beta(dipolar_length, atoms)

    def lhy(
        self, scattering_length: ArrayLike, atoms: Atoms = 1, dipolar_length: ArrayLike = 0
    ) -> Number:
        r"""The γ of `dn.terms.LHY` for one component, with or without dipoles.

        $$\gamma = \frac{128\sqrt\pi}{3} \frac{N^{3/2}}{\ell^{5/2}}\,
        \mathrm{Re}\int_0^1 (a + (3u^2 - 1)\,a_{dd})^{5/2}\,du$$
        """
        a, dipoles = (
            in_unit("A length", length, self.length, "m")
            for length in (scattering_length, dipolar_length)
        )
        local = jnp.maximum(jnp.asarray(a)[..., None] + (3 * _NODES**2 - 1) * dipoles, 0)
        return 64 * math.sqrt(math.pi) / 3 * atoms**1.5 * jnp.sum(_WEIGHTS * local**2.5, -1)
