"""The decay of one condensate in SI units, by any of the models."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import gpe, ground
from jaxdnls.bec.experiment import Condensate, highest_omega, oscillator_length, trap_ratios
from jaxdnls.bec.groups import (
    BEFORE,
    G0,
    GROUPS,
    K1,
    N0,
    POINT,
    TRAP,
    G,
    Path,
    groups_of,
    tangents_of,
)
from jaxdnls.bec.mesh import BOX, COMPRESSION, GRID, STEP, Mesh, quench_mesh, resting_mesh
from jaxdnls.bec.progress import Progress
from jaxdnls.bec.rates import RateEquation, no_moments
from jaxdnls.checks import fixed_number
from jaxdnls.messages import option

MODELS = ("gpe", "adiabatic", "thomas-fermi")
MAX_WORK = 3e8
_HEADROOM = 1 / 16  # a core that is only just resolved still needs much refinement
NO_DIRECTIONS = np.zeros((0, len(POINT)))

Trajectory = Callable[[Floats], Floats]
"""Times in s → a row for each: log N, then its derivative along each direction."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """A model with its numerics fixed, which runs from t = 0 to `span` at any point.

    Attributes:
        engine: solves the dimensionless problem.
        method: a description for the report.
        mesh: the mesh, if the model has one.
        knobs: the respects in which that mesh can be refined.
        rebuild: the same model on another mesh, for a point, or None if that takes more than so
            many times the work allowed.
        true_time: whether the cloud's own motion is followed in real time.
        steps: how many steps of the solver one run takes.
    """

    condensate: Condensate | None
    span: float
    engine: Callable[[Floats, Floats], Path]
    method: str
    mesh: Mesh | None = None
    knobs: tuple[str, ...] = ()
    rebuild: Callable[[Mesh, Floats, float], "Simulation | None"] = lambda *_: None
    true_time: bool = False
    steps: int = 0

    def __call__(self, point: Floats, directions: Floats = NO_DIRECTIONS) -> Trajectory:
        """Run at `point`. Raises `Failed` where the model has no answer."""
        groups = groups_of(self.condensate, self.span, point)
        tangents = tangents_of(self.condensate, self.span, point, directions)
        # In a faster trap, the same motion with weaker losses plays faster.
        haste = directions[:, TRAP] * self.true_time
        tangents[:, K1:] -= np.outer(haste, groups[K1:])
        path = self.engine(groups, tangents)
        start = np.append(np.log(point[N0]), directions[:, N0] / point[N0])
        quenched = self.condensate is not None and self.condensate.quench is not None

        def trajectory(ts: Floats) -> Floats:
            times = np.maximum(ts, 0) / self.span
            rows = path(times)
            if haste.any():
                rows[:, 1:] += np.outer(times * _slope(path, times), haste)
            if np.any(ts < 0) and not quenched:
                # The parabola through t = 0, |t| and 2|t| continues the curve backwards.
                early = -ts[ts < 0] / self.span
                rows[ts < 0] = path(2 * early) - 3 * path(early)
            return start + rows

        return trajectory

    def refined(self, knob: str, point: Floats, trial: bool = False) -> "Simulation | None":
        """This model, better in one respect. A `trial`, to be run only once, may cost more."""
        assert self.mesh is not None
        return self.rebuild(self.mesh.refined(knob), point, 8 if trial else 1)

    def resolving(self, point: Floats) -> tuple["Simulation", Trajectory]:
        """This model on a grid fine enough for any collapse at `point`, and its run there."""
        simulation: Simulation | None = self
        while simulation is not None:
            try:
                return simulation, simulation(point)
            except gpe.Collapse:
                assert simulation.mesh is not None
                check_stable(self.condensate, point)
                simulation = simulation.rebuild(simulation.mesh.sharpened(), point, _HEADROOM)
        raise ValueError(
            "The cloud collapses to a core that is narrower than any affordable grid can resolve, "
            "so no number can be trusted. Keep to the times before the collapse, or allow a "
            f"finer grid and a much longer run with {option('max_work')}."
        )


def span_of(ts: Floats) -> float:
    """How long to run, for the times `ts`."""
    return float(max(ts.max(), -2 * ts.min())) or 1.0


def _slope(path: Path, times: Floats) -> Floats:
    return (path(times + 1e-7)[:, 0] - path(times)[:, 0]) / 1e-7


def check_model(model: str, condensate: Condensate | None, max_work: float) -> None:
    """Refuse a model that does not exist, or does not suit the condensate."""
    if model not in MODELS:
        raise ValueError(f'Unknown model "{model}". Choose from {", ".join(MODELS)}.')
    fixed_number(f"{option('max_work')}", max_work, positive=True)
    if condensate is None:
        return
    if condensate.quench is not None and model != "gpe":
        raise ValueError(f"The {model} model has no dynamics. A quench needs the gpe model.")
    if model == "thomas-fermi" and condensate.scattering_length <= 0:
        raise ValueError(
            "The thomas-fermi model needs a positive scattering length. Use gpe or adiabatic."
        )


def most_atoms(condensate: Condensate | None, point: Floats) -> float:
    """The critical atom number, or infinity if `point` is nowhere near one."""
    if condensate is None or point[BEFORE] >= 0:
        return math.inf
    g = 4 * np.pi * point[BEFORE] / oscillator_length(condensate)
    most = ground.attraction_limit(trap_ratios(condensate), 2 * g * point[N0]) / g
    return most if most < 2 * point[N0] else math.inf


def check_stable(condensate: Condensate | None, point: Floats, margin: float = 1.0) -> None:
    """Refuse an attractive cloud with more than `margin` times the critical atom number."""
    most = most_atoms(condensate, point)
    if point[N0] > margin * most:
        raise ValueError(
            f"With this attraction, the trap holds no condensate above the critical number of "
            f"about {most:.4g} atoms: a cloud of {point[N0]:.4g} collapses or is on the verge. "
            f"{option('scattering_length')} is the value before t = 0; "
            f"one that is set at t = 0 is {option('quench')}."
        )


def exponential(span: float) -> Simulation:
    """One-body loss alone."""
    method = "one-body loss alone, so exactly N0 exp(−K1 t) whatever the model, species and trap"
    return Simulation(None, span, RateEquation(no_moments), method)


def rate_model(model: str, condensate: Condensate, span: float, point: Floats) -> Simulation:
    """The `thomas-fermi` model if that is named, and otherwise the `adiabatic` one."""
    gammas = trap_ratios(condensate)
    if model == "thomas-fermi":
        engine = RateEquation(functools.partial(ground.thomas_fermi_moments, gammas))
        return Simulation(condensate, span, engine, "rate equation over Thomas–Fermi profiles")

    def reach(point: Floats) -> float:
        return 1.5 * groups_of(condensate, span, point)[G0]

    def build(mesh: Mesh, point: Floats, allowance: float = 1) -> Simulation | None:
        if mesh.points > 1e6 * allowance or not mesh.fits_memory:
            return None
        engine = RateEquation(ground.GroundStateMoments(gammas, mesh, reach(point)))
        method = f"rate equation over true ground states on {_shape(mesh)} cells"
        return Simulation(condensate, span, engine, method, mesh, (GRID, BOX), build)

    simulation = build(resting_mesh(gammas, reach(point) / 1.25), point)
    if simulation is None:
        raise ValueError(
            f"A cloud of {point[N0]:.3g} atoms in this trap is too large for a grid. Check the "
            "units; if they are right, the thomas-fermi model is accurate here."
        )
    return simulation


def gpe_model(
    condensate: Condensate,
    span: float,
    point: Floats,
    guide: Simulation | None,
    max_work: float,
    progress: Progress,
) -> Simulation:
    """The full equation. Time is compressed to follow the rate model `guide`, if there is one."""
    gammas, end = trap_ratios(condensate), span * highest_omega(condensate)

    def build(mesh: Mesh, point: Floats, allowance: float = 1) -> Simulation | None:
        rate = None if guide is None else _rate(guide, point)
        engine = gpe.plan(mesh, end, rate, max_work * allowance, progress)
        if engine is None or not mesh.fits_memory:
            return None
        compressed = bool(engine.factors.max() > 1)
        method = f"Gross–Pitaevskii evolution on {_shape(mesh)} cells, {engine.steps:,} steps, "
        if compressed:
            method += f"time compressed {engine.factors.mean():.3g}-fold (ε = {mesh.epsilon:g})"
        else:
            method += "no time compression"
        knobs = (GRID, BOX, STEP, *[COMPRESSION] * compressed)
        return Simulation(
            condensate, span, engine, method, mesh, knobs, build, not compressed, engine.steps
        )

    groups = groups_of(condensate, span, point)
    mesh = guide.mesh if guide else quench_mesh(gammas, groups[G0], groups[G], end)
    assert mesh is not None
    simulation = build(mesh, point)
    if simulation is None:
        remedy = "Use the adiabatic model" if guide else "Keep to the first few trap periods"
        raise ValueError(
            f"One run of the gpe model on {_shape(mesh)} cells would take more than "
            f"{max_work:.3g} points × steps. {remedy}, or raise {option('max_work')} and wait."
        )
    return simulation


def _rate(guide: Simulation, point: Floats) -> Callable[[float], float]:
    path = guide.engine(groups_of(guide.condensate, guide.span, point), np.zeros((0, len(GROUPS))))
    return lambda time: -float(_slope(path, np.array([time]))[0])


def _shape(mesh: Mesh) -> str:
    return " × ".join(map(str, mesh.cells))
