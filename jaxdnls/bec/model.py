"""A cloud's decay as a JAX function, and as a checked prediction."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxdnls.arrays import Floats, plain
from jaxdnls.bec import stages
from jaxdnls.bec.experiment import Cloud, ThermalCloud
from jaxdnls.bec.models.convergence import WIDTH_ACCURACY, beyond, converged, unsettled
from jaxdnls.bec.models.kinds import kind_for, simplest
from jaxdnls.bec.models.path import observe
from jaxdnls.bec.models.plan import ACCURACY, MAX_WORK, Plan, Run, span_of
from jaxdnls.bec.parameters import Values, check_name, checked_values, numbers, quantity_of
from jaxdnls.bec.precision import on_host
from jaxdnls.bec.units import in_unit
from jaxdnls.checks import fixed_number
from jaxdnls.insulation import insulated
from jaxdnls.messages import option

_observe = jax.jit(observe)


class Trajectory(NamedTuple):
    """What a `Model` gives, in SI, with a row for each of its times.

    Attributes:
        atoms: the atom number.
        ok: whether the plan holds for these parameters. If not, everything else is NaN.
        widths: the rms widths along x, y and z, in m, if there is a cloud.
        temperature: in K, for a thermal cloud.
    """

    atoms: Float[Array, " times"]
    ok: Bool[Array, ""]
    widths: Float[Array, "times 3"] | None = None
    temperature: Float[Array, " times"] | None = None


class Model:
    """A cloud's decay as a pure JAX function of its parameters, for `jit`, `grad` and `vmap`.

    Making it chooses and checks the numerics on the host, for parameters near `around`. Then
    `model(params)` gives a `Trajectory`. `params` is a dict in SI, and what it leaves out keeps its
    value from `around`.

    Args:
        cloud: a `Condensate` or a `ThermalCloud`, or None for one-body loss alone.
        ts: the hold times in s.
        around: N0, and any other parameters that are not 0. A condensate has K1, K2, K3, `a` and
            `offset`; a thermal cloud has T0, K1, L2, L3, L4, `heating` and `offset`.
        kind: "gpe" (a condensate's default), "adiabatic" or "thomas-fermi"; "thermal" (a thermal
            cloud's default) or "isothermal".
        max_work: the most grid points × steps that one run of the "gpe" model may take.
        progress: show the planning on standard error.

    Attributes:
        ts: the hold times.
        around: every parameter's value there.
        numerical_error: the largest relative error that the numerics leave in N at `around`.
        width_errors: that of the widths there, at each time, as in a `Prediction`.
        notes: how the model is solved, and what it assumes.
        warnings: reasons to doubt it at `around`.

    Example:
        cloud = bec.Condensate("Rb87", 5.24e-9, trap=100)
        model = bec.Model(cloud, [0, 5, 10], {"N0": 1e6, "K3": 6e-42}, "thomas-fermi")
        slope = jax.grad(lambda factor: model.relative({"K3": factor}).atoms[-1])(1.0)
    """

    @on_host
    def __init__(
        self,
        cloud: Cloud | None,
        ts: ArrayLike,
        around: Mapping[str, float],
        kind: str | None = None,
        *,
        max_work: float = MAX_WORK,
        progress: bool = False,
    ) -> None:
        chosen = kind_for(kind, cloud)
        stated = checked_values(around, chosen.names, chosen.kind)
        chosen = chosen if cloud else simplest(chosen, None, stated)
        plan, run, found = _predicted(chosen, cloud, ts, stated, max_work, progress)
        self.ts, self.numerical_error = found.ts, found.numerical_error
        self.width_errors = found.width_errors
        self.notes, self.warnings = found.notes, found.warnings
        self.around = {name: plan.around[name] for name in plan.names}
        self._plan = plan.certified(run)
        self._simulation = self._plan.simulation

    def __call__(self, params: Mapping[str, ArrayLike]) -> Trajectory:
        """The decay for these parameters in SI."""
        scales = self._plan.scales
        return self._run(
            {
                name: in_unit(name, value, scales[name], quantity_of(name).si)
                for name, value in self._checked(params).items()
            }
        )

    def relative(self, factors: Mapping[str, ArrayLike]) -> Trajectory:
        """The decay with parameters that are these multiples of `around`.

        This serves in single precision, where a K3 in SI is too small to be a number.
        """
        for name in self._checked(factors):
            if not self.around[name]:
                raise ValueError(
                    f"{name} is 0 in `around`, so no factor changes it. State it there."
                )
        sizes = {name: self.around[name] / self._plan.scales[name] for name in factors}
        return self._run({name: plain(name, factors[name]) * sizes[name] for name in factors})

    def _checked(self, params: Mapping[str, ArrayLike]) -> Mapping[str, ArrayLike]:
        if not isinstance(params, Mapping):
            raise TypeError(f'A Model takes a dict such as {{"K1": 0.02}}, not {params!r:.60}.')
        for name in params:
            check_name(name, self._plan.names, self._plan.kind)
        return params

    @insulated
    def _run(self, changed: dict[str, Array | Floats]) -> Trajectory:
        for name, value in changed.items():
            if value.ndim or value.dtype.kind == "c":
                raise ValueError(f"{name} must be one real number. Use jax.vmap for many values.")
        plan = self._plan
        x = {name: value / plan.scales[name] for name, value in plan.around.items()} | changed
        x = {name: jnp.asarray(value, jnp.result_type(float)) for name, value in x.items()}
        seen, watched = _observe(self._simulation.typed(), x, plan.times(self.ts))
        return Trajectory(ok=watched["ok"], **plan.in_si(seen))

    def __repr__(self) -> str:
        lines = [f"The {self._plan.kind} model at {len(self.ts)} times", *self.notes]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


@dataclass(frozen=True, eq=False)
class Prediction:
    """A predicted decay, in SI.

    Attributes:
        ts, atoms: the times, and the atom number at each.
        model: the model's name.
        numerical_error: the largest relative error that the numerics leave in `atoms`.
        notes: how the model was solved, and what it assumes.
        warnings: reasons to doubt it.
        widths: a row of rms widths along x, y and z for each time, unless one-body loss is all.
        temperature: at each time, for a thermal cloud.
        width_errors: at each time, about the relative error of the worst of `widths`. It is
            infinite once atoms that have left the simulation's box would count.
    """

    ts: Floats
    atoms: Floats
    model: str
    numerical_error: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    widths: Floats | None = None
    temperature: Floats | None = None
    width_errors: Floats | None = None


@on_host
def predict(
    ts: ArrayLike,
    params: Mapping[str, float],
    condensate: Cloud | None = None,
    *,
    model: str | None = None,
    max_work: float = MAX_WORK,
    progress: bool = False,
) -> Prediction:
    """The atom number at the times `ts`, in s, as NumPy arrays with notes and warnings.

    `params` holds N0 and any other parameters of a `Model`, in SI. The numerics are refined until
    none of their settings moves N by more than 0.3%, and where that is quick, a width by 1%. The
    other arguments are those of `fit`.

    Example:
        cloud = bec.ThermalCloud("Li7", trap=145, temperature=1.6e-6)
        later = bec.predict([0, 100, 200], {"N0": 3.8e6, "L2": 2.1e-20}, cloud)
    """
    kind = kind_for(model, condensate)
    stated = kind.stated(params)
    chosen = simplest(kind, condensate, [name for name in stated if stated[name]])
    found = _predicted(chosen, condensate, ts, stated, max_work, progress)[2]
    return replace(found, model=kind.kind)


def _predicted(
    kind: type[Plan],
    cloud: Cloud | None,
    ts: ArrayLike,
    stated: Values,
    max_work: float,
    shown: bool,
) -> tuple[Plan, Run, Prediction]:
    ts = numbers("ts", ts, "s")
    values = kind.defaults(cloud) | {name: stated[name] for name in stated if name in kind.names}
    if "N0" not in values:
        raise ValueError(
            f"A prediction needs the atom number at t = 0. Give N0 in {option('params')}."
        )
    if isinstance(cloud, ThermalCloud) and "T0" not in values:
        raise ValueError(
            f"A thermal cloud needs its temperature at t = 0, {option('temperature')}."
        )
    work = fixed_number(option("max_work"), max_work, positive=True)
    plan = kind(cloud, span_of(ts), values, work)
    warnings = plan.unit_slips(stated)
    with stages.shown(shown):
        plan, run, atom_errors, width_errors, last_change = converged(plan, ts)
    error = float(sum(errors.max() for errors in atom_errors.values()))
    if coarse := beyond(atom_errors, ACCURACY):
        error = max(error, last_change)  # so far from the limit, probes show too little
        warnings.append(unsettled(coarse))
    warnings += plan.doubts(values, ts, run)
    warnings += [
        f"{cause} by {size:.0%} for {name}, which the model leaves out."
        for name, size, cause in plan.biases(values)
        if values[name] and size > 0.05
    ]
    notes, seen = [*plan.notes("Method", values, run)], dict(run.seen)
    if "widths" in seen:
        has_escaped = ts > run.watched.get("escape", np.inf) * plan.span
        seen["width_errors"] = np.where(has_escaped, np.inf, sum(width_errors.values(), 0 * ts))
        notes += _rough_widths(ts, seen["width_errors"])
    found = Prediction(ts, seen.pop("atoms"), kind.kind, error, (*notes,), (*warnings,), **seen)
    return plan, run, found


def _rough_widths(ts: Floats, errors: Floats) -> Iterator[str]:
    """A note on the widths that are not to be trusted. It is no warning, as N may be all right."""
    unknown, rough = np.isinf(errors), np.isfinite(errors) & (errors > 2 * WIDTH_ACCURACY)
    if rough.any():
        yield (
            f"The widths are rough from {1e3 * ts[rough].min():.4g} ms on: the numerics move them "
            f"by up to {errors[rough].max():.0%}."
        )
    if unknown.any():
        yield (
            f"Do not use the widths from {1e3 * ts[unknown].min():.4g} ms on: they lack the atoms "
            "that have flown out of the simulation's box, or could not be checked."
        )
