"""Warnings: the reasons to doubt a fit, or the model behind it."""

from collections.abc import Iterator

import jax
import numpy as np
from scipy import special
from scipy.linalg import block_diag

from jaxdnls.analysis.descent import Descent
from jaxdnls.analysis.linear import Floats, bounded_step, column_norms
from jaxdnls.bec import ground, species
from jaxdnls.bec.experiment import oscillator_length, trap_ratios
from jaxdnls.bec.groups import DURING, LOSSES, N0
from jaxdnls.bec.numerics import ACCURACY
from jaxdnls.bec.problem import Problem
from jaxdnls.bec.simulation import Simulation
from jaxdnls.messages import option

FALSE_ALARMS = 0.005  # the chance that one statistical test warns of a sound fit
_FEWEST_ATOMS = 100


def undetermined(problem: Problem, end: Descent, errors: Floats) -> Iterator[str]:
    """Parameters with errors of half their size, unless a small loss is simply well bounded."""
    alone = np.sqrt(problem.noise.variance(end.chi2, problem.freedom)) / column_norms(end.jacobian)
    vague = (errors > 10 * alone) & (errors > 0.01 * problem.whole_decay(end))
    vague |= errors > problem.whole_decay(end) / 2
    # Data that a runaway parameter fits ever more exactly leave no scatter to show for it.
    left = np.abs(bounded_step(end.jacobian, end.residuals, problem.lower - end.x))
    unbounded = np.isinf(errors) | (left > np.maximum(errors, 0.01 * problem.whole_decay(end)))
    for i, name in enumerate(problem.parameters.names):
        if unbounded[i] or (errors[i] > abs(end.x[i]) / 2 and vague[i]):
            why = "nothing bounds it" if unbounded[i] else "its error is over half its value"
            yield (
                f"The data cannot determine {name}: {why}. "
                f"Hold it, or one that mimics it, with {option('fixed')}; "
                "or add a curve at another density."
            )


def misfit(problem: Problem, end: Descent) -> Iterator[str]:
    """Residuals that are not the noise which the error model describes."""
    noise, freedom = problem.noise, problem.freedom
    if noise.name != "given" and freedom < 5:
        yield (
            f"The scatter is estimated from only {freedom} degree(s) of freedom, "
            "so the error bars are rough, and too small more often than not."
        )
    if not freedom:
        return
    if noise.name == "given" and special.chdtrc(freedom, end.chi2) < FALSE_ALARMS:
        factor = np.sqrt(end.chi2 / freedom)
        yield (
            f"The reduced χ² of {factor**2:.3g} is too large: the model is wrong, or the given "
            f"errors, and with them the error bars, are {factor:.2g} times too small."
        )
    if has_structure(problem, end):
        yield (
            "The residuals have structure: they depend on time more than noise would, so the model "
            "does not describe the data, and the error bars are too small. Look at the plot."
        )


def has_structure(problem: Problem, end: Descent) -> bool:
    """Whether the residuals depend on time, beyond chance and beyond the numerics."""
    gains = problem.noise.gains(problem.model(end.x)[0])
    visible = end.chi2 > ACCURACY**2 * gains @ gains
    return bool(visible and _chance_of_structure(problem, end) < FALSE_ALARMS)


def _chance_of_structure(problem: Problem, end: Descent) -> float:
    """The chance that noise lets extra shapes, added to the model, improve the fit this much.

    Two F tests each add to every curve a basis in the rank of its times: a cubic, for slow
    trends, and steps, for quick ones. With repeated shots the latter is the lack-of-fit test.
    """
    trends, steps = [], []
    for curve in problem.curves:
        times, rank = np.unique(curve.ts, return_inverse=True)
        trends.append(np.polynomial.legendre.legvander(2 * rank / len(times) - 1, 3)[:, 2:])
        count = max(min(len(times), len(rank) // 3, 30), 1)
        steps.append(np.eye(count)[rank * count // len(times)])
    model = end.jacobian / column_norms(end.jacobian)
    gains = problem.noise.gains(problem.model(end.x)[0])
    chances = [1.0]
    for shapes in trends, steps:
        wider = np.hstack([model, block_diag(*shapes) * gains[:, None] / gains.max()])
        weights, _, columns, _ = np.linalg.lstsq(wider, end.residuals, rcond=1e-9)
        left = np.sum((end.residuals - wider @ weights) ** 2)
        added, spare = columns - len(end.x), len(end.residuals) - columns
        if added > 0 and spare > 0:
            chances.append(2 * special.betainc(spare / 2, added / 2, min(left / end.chi2, 1)))
    return min(chances)


def physics(
    model: str, simulation: Simulation, point: Floats, ts: Floats, logs: Floats
) -> Iterator[str]:
    """Assumptions of the model that fail for a cloud with log N = `logs` at `ts`."""
    condensate = simulation.condensate
    if condensate is None:
        return
    gammas, length = trap_ratios(condensate), oscillator_length(condensate)
    g = 4 * np.pi * point[DURING] / length * point[N0]
    drift = simulation.steps * float(np.finfo(np.float32).eps)
    if drift > ACCURACY * (np.log(point[N0]) - logs.min()) and not jax.enable_x64.value:
        yield (
            f"In single precision, rounding alone can move N by {drift:.2%} over this run, which "
            "is not small beside the loss. Run it in double precision, on a CPU if need be."
        )
    if point[N0] < _FEWEST_ATOMS:
        yield (
            f"A cloud of {point[N0]:.3g} atoms is too small for a mean field. If the numbers stand "
            "for thousands or millions, scale them: K2 and K3 depend on it."
        )
    if str(condensate.species).startswith(species.DIPOLAR):
        yield f"{condensate.species} is dipolar, and the model has contact interactions only."
    if g > 0 and (quantum := _gas_parameter(gammas, g, point[DURING] / length)) > 1e-3:
        yield f"The gas is not dilute (na³ = {quantum:.2g}), so mean-field densities are too high."
    if model == "thomas-fermi":
        mu = ground.thomas_fermi_potential(gammas, g * np.exp(logs.min()) / point[N0])
        if mu < 5:
            yield (
                f"The chemical potential falls to {mu:.2g} ħω, too low for the Thomas–Fermi "
                "approximation. Use the gpe or the adiabatic model."
            )
    if model != "gpe":
        period = 1 / (2 * np.pi * min(condensate.trap))
        haste = -np.diff(simulation(point)(np.array([0, min(period, simulation.span)]))[:, 0])[0]
        if haste > 0.2:
            yield (
                f"The cloud loses {-np.expm1(-haste):.0%} of its atoms within 1 / ω of the lowest "
                "trap frequency, too fast to stay in its ground state. Use the gpe model."
            )
    if condensate.quench is None and ts.min() < 0 and logs.max() > np.log(point[N0]) + 0.2:
        yield (
            f"The curve is extrapolated far back, to {ts.min():g} s. "
            "Count the hold time from the first shot."
        )


def _gas_parameter(gammas: tuple[float, ...], g: float, a: float) -> float:
    """na³ = μa² / 4π at the centre, in the Thomas–Fermi limit."""
    return ground.thomas_fermi_potential(gammas, g) * a**2 / (4 * np.pi)


def is_null(name: str, value: float, error: float) -> bool:
    """Whether a loss coefficient is consistent with zero."""
    return name in LOSSES and value <= 2 * error
