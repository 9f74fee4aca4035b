"""Error models: how far each shot may be expected to lie from the curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize

from jaxdnls.analysis.linear import Floats, column_norms
from jaxdnls.bec.experiment import Curve
from jaxdnls.checks import fixed_number
from jaxdnls.messages import option

ERROR_MODELS = ("log", "linear", "given", "floor")


@dataclass(frozen=True, eq=False)
class Noise:
    """An error model, with the shots of every curve end to end.

    `log` and `linear` give every shot the same error in log N or in N, to be taken from the
    scatter. `given` has the curves' own errors. `floor` has σ² = (relative · N)² + floor², with N
    from the fitted curve, since weights from the shots themselves would favour low ones.
    """

    name: str
    atoms: Floats
    sigma: Floats
    known_floor: float | None = None
    relative: float = 0.0
    floor: float = 0.0

    @property
    def scaled(self) -> bool:
        """Whether the size of the errors is to be taken from the scatter."""
        return self.name in ("log", "linear")

    def residuals(self, log_atoms: Floats) -> Floats:
        """(model − data) / σ."""
        if self.name == "log":
            return log_atoms - np.log(self.atoms)
        with np.errstate(over="ignore"):
            return (np.exp(log_atoms) - self.atoms) / self.sigma

    def gains(self, log_atoms: Floats) -> Floats:
        """The derivative of each residual with respect to the model's log N."""
        with np.errstate(over="ignore"):
            return np.ones_like(log_atoms) if self.name == "log" else np.exp(log_atoms) / self.sigma

    def variance(self, chi2: float, freedom: int) -> float:
        """The variance of one residual."""
        return chi2 / freedom if self.scaled else 1.0

    def updated(self, log_atoms: Floats, jacobian: Floats) -> Self:
        """`floor`, with the sizes that best explain the scatter about a fitted curve.

        They maximise the restricted likelihood, which allows for the parameters fitted.
        `jacobian` is that of log N.
        """
        if self.name != "floor":
            return self
        model = np.exp(log_atoms)
        columns = model[:, None] * jacobian
        columns /= column_norms(columns)
        top = np.abs(self.atoms).max()

        def sizes(logs: Floats) -> tuple[float, float]:
            return np.exp(logs[0]), self.known_floor or top * np.exp(logs[1])

        def deviance(logs: Floats) -> float:
            relative, floor = sizes(logs)
            sigma = np.hypot(relative * model, floor)
            singular = np.linalg.svd(columns / sigma[:, None], compute_uv=False)
            volume = np.sum(np.log(singular[singular > 1e-12 * singular[0]]))
            return np.sum(((model - self.atoms) / sigma) ** 2 + 2 * np.log(sigma)) + 2 * volume

        lattice = [np.array([a, b]) for a in range(-12, 1, 2) for b in range(-18, 1, 2)]
        best = minimize(deviance, min(lattice, key=deviance), bounds=[(-14, 1), (-20, 1)])
        relative, floor = sizes(best.x)
        return replace(
            self, sigma=np.hypot(relative * model, floor), relative=relative, floor=floor
        )

    def describe(self, variance: float) -> str:
        """The model and the size of its errors, in words."""
        scatter = variance**0.5
        if self.name == "log":
            return f"least squares on log N, errors scaled to the scatter of {100 * scatter:.3g}%"
        if self.name == "linear":
            atoms = scatter * self.sigma[0]
            return f"least squares on N, errors scaled to the scatter of {atoms:.3g} atoms"
        if self.name == "given":
            return "χ² with the given errors, taken as absolute"
        floor = f"{self.floor:.3g} atoms ({'estimated' if self.known_floor is None else 'given'})"
        return f"a relative scatter of {100 * self.relative:.3g}% and a floor of {floor}"


def choose_model(curves: Sequence[Curve], name: str | None, floor: float | None) -> str:
    """The name of the error model, checked against what the curves offer."""
    with_errors = [curve.sigma is not None for curve in curves]
    if name is None and floor is not None:
        name = "floor"
    if name is None:
        if any(with_errors) and not all(with_errors):
            raise ValueError(
                "Some curves have errors and some have none, so they have no common weight. "
                f"Take them from the scatter, with {option('error_model', 'log')} or "
                f"{option('error_model', 'floor')}."
            )
        return "given" if all(with_errors) else "log"
    if name not in ERROR_MODELS:
        raise ValueError(f'Unknown error model "{name}". Choose from {", ".join(ERROR_MODELS)}.')
    if name == "given" and not all(with_errors):
        raise ValueError(
            'The error model "given" needs an error for every atom number. '
            f"Give them with {option('sigma')}, or choose another {option('error_model')}."
        )
    if floor is not None and (name != "floor" or fixed_number("The floor", floor) <= 0):
        raise ValueError(
            f"{option('floor')} is a positive number of atoms, and needs "
            f"{option('error_model', 'floor')}."
        )
    return name


def noise_of(curves: Sequence[Curve], name: str, floor: float | None = None) -> Noise:
    """The error model `name` for these curves, before any fit."""
    atoms = np.concatenate([curve.atoms for curve in curves])
    top = np.abs(atoms).max()
    if name == "given":
        sigma = np.concatenate([curve.sigma for curve in curves if curve.sigma is not None])
    else:
        sigma = np.hypot(atoms, top / 10) if name == "floor" else np.full_like(atoms, top)
    return Noise(name, atoms, sigma, floor)


def positive_shots(curve: Curve) -> Curve:
    """The part of a curve that has a logarithm."""
    kept = curve.atoms > 0
    return replace(curve, atoms=np.ma.array(curve.atoms, mask=~kept))
