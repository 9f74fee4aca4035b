"""How much a run owes to the grid, the box, the step and the compression."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxdnls.arrays import Floats
from jaxdnls.bec import stages
from jaxdnls.bec.models.compiling import is_new, threads
from jaxdnls.bec.models.plan import ACCURACY, Plan, Run
from jaxdnls.bec.parameters import BEFORE, TRAP, Values, amount
from jaxdnls.messages import option

MOST_REFINEMENTS = 6
WIDTH_ACCURACY = 0.01


def errors_of(plan: Plan, values: Values, ts: Floats, run: Run) -> dict[str, dict[str, Floats]]:
    """For each knob, the error that it leaves in all that `run` saw. NaN where its probe fails."""
    # Idle derivatives let a quick plan use the program of `run` again, which pays for one fit.
    idle: list[Values] = []
    if run.slopes and plan.is_quick and plan.knobs(run) and is_new(plan.simulation):
        idle = [{}] * run.slopes["atoms"].shape[1]

    def error(knob: str) -> dict[str, Floats]:
        probe, factor = plan.probe(knob, values)
        seen = probe.run(values, ts, idle).seen
        return {name: factor * (seen[name] - rows) for name, rows in run.seen.items()}

    with threads(2) as submit:  # one run cannot keep two cores busy
        errors = {knob: submit(error, knob) for knob in plan.knobs(run)}
        return {knob: future.result() for knob, future in errors.items()}


def improved(plan: Plan, excess: dict[str, float], run: Run) -> Plan | None:
    """The plan, refined in the knobs of `excess`, or None if that is too costly.

    `excess` is each one's error over what is allowed. A large one is refined twice, if affordable.
    """
    knobs = [knob for knob in excess if knob in plan.knobs(run)]
    for knob in knobs:
        if (finer := plan.refined(knob, run)) is None:
            return None
        plan = finer
    for knob in knobs:
        if 6 < excess[knob] < np.inf:
            plan = plan.refined(knob, run) or plan
    return plan


def unsettled(knobs: Iterable[str]) -> str:
    """The warning for numerics that still matter."""
    return (
        f"The numerics have not settled: the result still depends on the {' and '.join(knobs)}. "
        f"Heed the numerical error, keep to earlier times, or raise {option('max_work')}."
    )


def no_answer(plan: Plan) -> ValueError:
    """The error for a run that is not ok where it was planned."""
    values = ", ".join(
        f"{k} = {amount(k, v)}" for k, v in plan.around.items() if v and k not in (BEFORE, TRAP)
    )
    return ValueError(
        f"The {plan.kind} model cannot be evaluated at {values}: its atom numbers or their "
        "derivatives are not finite there, or not positive for a fit on log N. Check the units."
    )


class Checked(NamedTuple):
    """A plan, its run, and the relative errors of that at each time, for each knob."""

    plan: Plan
    run: Run
    atom_errors: dict[str, Floats]
    width_errors: dict[str, Floats]
    last_change: float = 0.0
    """How far the last refinement moved N."""

    @classmethod
    def of(cls, plan: Plan, ts: Floats, run: Run) -> "Checked":
        """Probe each knob. Of the three widths, the worst counts."""
        stages.stage("checking the numerics")
        errors = errors_of(plan, plan.around, ts, run)

        def shares(name: str, sizes: Floats) -> dict[str, Floats]:
            found = {k: np.abs(e[name] / sizes).reshape(len(ts), -1) for k, e in errors.items()}
            return {k: np.where(np.isnan(e), np.inf, e).max(axis=1) for k, e in found.items()}

        atoms = _cloud_atoms(plan, run)
        return cls(
            plan, run, shares("atoms", atoms), shares("widths", run.seen.get("widths", atoms))
        )


def _cloud_atoms(plan: Plan, run: Run) -> Floats:
    return np.maximum(run.atoms - plan.around["offset"], 1e-100)


def beyond(errors: dict[str, Floats], allowed: float) -> dict[str, float]:
    """The knobs that err by more than is allowed, and by how many times."""
    return {knob: e.max() / allowed for knob, e in errors.items() if e.max() > allowed}


def converged(plan: Plan, ts: Floats) -> Checked:
    """The plan, refined until no knob moves N by 0.3% or, while runs are quick, a width by 1%."""
    stages.stage("predicting")
    if reason := plan.exists_at(plan.around):
        raise ValueError(reason)
    while not (run := plan.run(plan.around, ts)).ok:
        if (finer := plan.sharpened(run)) is None:
            raise no_answer(plan)
        plan = finer
    best = Checked.of(plan, ts, run)
    for _ in range(MOST_REFINEMENTS):
        coarse = beyond(best.atom_errors, ACCURACY)
        if not coarse and best.plan.is_quick:
            coarse = beyond(best.width_errors, WIDTH_ACCURACY)
        if not coarse or (finer := improved(best.plan, coarse, best.run)) is None:
            break
        stages.stage(f"predicting with a better {' and '.join(coarse)}")
        if not (run := finer.run(finer.around, ts)).ok:
            break
        change = np.abs(run.atoms - best.run.atoms) / _cloud_atoms(finer, run)
        best = Checked.of(finer, ts, run)._replace(last_change=float(change.max()))
    return best
