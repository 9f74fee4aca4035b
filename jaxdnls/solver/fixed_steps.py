"""The time loop of a run whose steps are given."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdnls.solver.checkpoints import loop, split
from jaxdnls.solver.course import Course, Underway, answer
from jaxdnls.solver.progress import report_progress
from jaxdnls.solver.timetable import Timetable


def run_timetable(course: Course, timetable: Timetable, start: Underway) -> tuple[Underway, Any]:
    """Where the run stands at the end, and its records."""
    table = timetable.stretches
    outer, inner = timetable.levels(sum(start.runs))

    def run_stretch(carry: tuple[Underway, Any], n: Array) -> tuple[Underway, Any]:
        (run, records), (begin, end, dt, steps, slot, checked) = carry, (c[n] for c in table)
        runs, tallies = {}, {}
        for k, psi in run.runs.items():
            sizes = split(timetable.longest * k, inner)
            runs[k], tallies[k] = course.stepper.advance(psi, begin, end, dt / k, steps * k, sizes)
        absorbed = run.absorbed + answer({k: tally.absorbed for k, tally in tallies.items()})
        core = functools.reduce(jnp.maximum, (tally.core for tally in tallies.values()))
        watch = run.watch.after_steps(tallies[max(runs)]._replace(core=core))
        row, watch = jax.lax.cond(
            checked,
            lambda: jax.checkpoint(course.look)(answer(runs), absorbed, watch, end, dt),
            lambda: (course.blank_row(), watch),
        )
        run = Underway(runs, absorbed, watch, run.steps + steps * sum(runs), None)
        return run, course.record(records, slot, row)

    def report(stretches: Array) -> None:
        if course.progress:
            done = jnp.cumsum(table.steps)
            is_last = stretches >= len(done)
            report_progress(done[jnp.where(is_last, -1, stretches - 1)], done[-1], is_last, "step")

    first, count = (start, course.blank_records()), len(table.steps)
    recomputed = jax.checkpoint if outer else lambda turn: turn
    return loop(run_stretch, first, count, split(count, outer), recomputed, report)
