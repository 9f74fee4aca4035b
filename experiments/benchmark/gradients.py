"""What gradients and compilation cost."""

import functools
import time

import jax
import numpy as np

import jaxdnls as dn
from experiments.benchmark.baselines import DELTA, DT, Cells
from experiments.benchmark.harness import Table, label, problem, race

RUNS = [
    ((256, 256), 400, [{}, {"checkpoints": 500}]),
    ((96, 96), 10007, [{}, {"checkpoints": 40}]),
    ((96, 96), 2000, [{"tolerance": 1e-6}]),
]


def _final(cells: Cells, steps: int, how: dict, delta: float, psi0: jax.Array) -> tuple:
    equation, grid, _ = problem("Sine", cells, delta)
    how = how if "tolerance" in how else how | {"dt": DT}
    run = dn.solve(equation, grid, psi0, [0, steps * DT], **how)
    return run.norm[-1], run.steps


def gradient(rounds: int) -> Table:
    """`value_and_grad` of the final norm against δ, on Sine axes."""
    yield "cells", "steps", "option", "memory, in states", "time, in forward runs"
    for cells, steps, options in RUNS:
        arguments = DELTA, problem("Sine", cells)[2]
        functions = [functools.partial(_final, cells, steps, how) for how in options]
        functions = [functions[0], *(jax.value_and_grad(f, has_aux=True) for f in functions)]
        compiled = [jax.jit(f).lower(*arguments).compile() for f in functions]
        runs = {program: functools.partial(program, *arguments) for program in compiled}
        times, results = race(runs, rounds, is_compiled=True)
        for how, program in zip(options, compiled[1:], strict=True):
            option = ", ".join(f"`{name}={value:g}`" for name, value in how.items())
            states = program.memory_analysis().temp_size_in_bytes // arguments[1].nbytes
            ratio = times[program] / times[compiled[0]]
            yield label(cells), int(results[compiled[0]][1]), option, states, ratio


def compilation(rounds: int) -> Table:
    """Seconds to trace and compile `solve` on Sine 256²."""
    equation, grid, psi0 = problem("Sine", (256, 256))
    yield "steps", "`ts`", "seconds"
    for steps, count in (100, 2), (10**6, 2), (10**6, 10001), ("by a tolerance", 2):
        is_fixed, spent = isinstance(steps, int), []
        ts = np.linspace(0, steps * DT if is_fixed else 1, count)
        how = {"dt": DT} if is_fixed else {"tolerance": 1e-6}
        for _ in range(2):
            jax.clear_caches()
            start = time.perf_counter()
            jax.jit(functools.partial(dn.solve, ts=ts, **how)).lower(equation, grid, psi0).compile()
            spent.append(time.perf_counter() - start)
        yield steps, count, min(spent)
