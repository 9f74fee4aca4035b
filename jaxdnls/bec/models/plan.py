"""What a kind of model gives: a plan, made on the host, for parameters near some values."""

import abc
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import numpy as np

from jaxdnls.arrays import Floats
from jaxdnls.bec.experiment import Cloud, Condensate, Curve, described, with_length
from jaxdnls.bec.models.compiling import jitted
from jaxdnls.bec.models.path import Inputs, Simulation, observe
from jaxdnls.bec.parameters import Values, amount, checked_values, quantity_of
from jaxdnls.messages import option

MAX_WORK = 3e8
ACCURACY = 0.003
"""The relative error that the numerics may leave."""
_FEWEST_TIMES = 1024  # times are padded to powers of two, so that curves share their programs
C = TypeVar("C", bound=Cloud | None)
Rows = TypeVar("Rows", Floats, jax.Array)


class Run(NamedTuple):
    """One run on the host, in SI.

    `seen` holds "atoms" and perhaps "temperature" and "widths", with a row for each time.
    `slopes` holds their derivatives, with a last axis for the directions that were asked for.
    """

    seen: dict[str, Floats]
    slopes: dict[str, Floats]
    watched: dict[str, float]

    @property
    def ok(self) -> bool:
        return bool(self.watched["ok"])

    @property
    def atoms(self) -> Floats:
        return self.seen["atoms"]


@dataclass(frozen=True, eq=False)
class Plan(abc.ABC, Generic[C]):
    """A model of one cloud from t = 0 to `span`, with numerics for the values `around`.

    A subclass gives `scales` and `simulation`, and says in words what it does. Making a plan costs
    nothing: the work starts when its `simulation` is first needed.
    """

    cloud: C
    span: float
    around: Values
    max_work: float = MAX_WORK

    kind: ClassVar[str]
    describes: ClassVar[type] = object
    """The class of its clouds."""
    names: ClassVar[tuple[str, ...]]
    """The parameters that a user may set or free."""
    assumptions: ClassVar[str]
    is_local: ClassVar[bool] = False
    """Whether a plan that is `moved` can hold where this one does not."""
    is_costly: ClassVar[bool] = False
    """Whether a second fit, just to compare error models, would take too long."""
    systematics: ClassVar[tuple[str, ...]] = ("atom number",)
    """The uncertainties that it can propagate."""
    takes_any_times: ClassVar[bool] = True
    """Whether more times cost next to nothing."""

    @classmethod
    def defaults(cls, cloud: C) -> Values:
        """The value of each parameter that is not stated. It refuses a cloud that does not suit."""
        return {name: 0.0 for name in cls.names if quantity_of(name).least <= 0}

    @classmethod
    def stated(cls, values: Mapping[str, float]) -> Values:
        """What the user has set in a prediction or a fit, where the cloud states its own `a`."""
        if isinstance(values, Mapping) and "a" in values and "a" in cls.names:
            raise ValueError(
                f"State the scattering length with {option('scattering_length')} or "
                f"{option('quench')}."
            )
        return checked_values(values, cls.names, cls.kind)

    @property
    @abc.abstractmethod
    def scales(self) -> Values:
        """The SI size of 1 in the simulation, for each parameter and each thing observed."""

    @property
    @abc.abstractmethod
    def simulation(self) -> Simulation:
        """The pure function."""

    @abc.abstractmethod
    def method(self, run: Run) -> str:
        """How the model is solved, for the report."""

    def notes(self, label: str, values: Values, run: Run) -> tuple[str, str]:
        """What was simulated and how, and what that assumes."""
        cloud: Cloud | None = None if self.describes is object else self.cloud
        if isinstance(cloud, Condensate):
            cloud = with_length(cloud, values["a"])
        held = f"{described(cloud)}; " if cloud else ""
        return f"{label}: {held}{self.method(run)}.", f"The model assumes {self.assumptions}."

    @property
    def is_quick(self) -> bool:
        """Whether a run takes far less time than compiling it."""
        return True

    @property
    def rugged(self) -> tuple[str, ...]:
        """The positive parameters along which a fit may find several minima."""
        return ()

    def work(self, run: Run) -> float:
        """The grid points × steps that a run took."""
        return 0.0

    def typical_rates(self) -> Values:
        """For each loss coefficient, about the rate in 1/s that a value of 1 causes `around`."""
        return {"K1": 1.0}

    def fastest_rate(self) -> float:
        """A loss rate in 1/s that can only be a slip of units."""
        return np.inf

    def first_guess(self, most: float | None) -> tuple[Values, Values]:
        """Changes to `around` that a fit should start with, and typical sizes where it knows some.

        `most` is by what factor the N0 of `around` may be too high, or None if it is certain.
        """
        return {}, {}

    def doubts(self, values: Values, ts: Floats, run: Run) -> Iterator[str]:
        """The assumptions that fail in this run."""
        yield from ()

    def far_back(self, values: Values, ts: Floats, run: Run) -> Iterator[str]:
        """A doubt for the models whose path reaches a time before 0 only by extrapolation."""
        if ts.min() < 0 and run.atoms[ts.argmin()] - values["offset"] > 1.22 * values["N0"]:
            yield (
                f"The curve is extrapolated far back, to {ts.min():g} s. "
                "Count the hold time from the first shot."
            )

    def doubts_about(self, curve: Curve) -> Iterator[str]:
        """The assumptions that the measurements themselves contradict."""
        yield from ()

    def biases(self, values: Values) -> Iterator[tuple[str, float, str]]:
        """For a parameter, the relative size of an effect that the model leaves out, and what."""
        yield from ()

    def guide(self) -> "Plan | None":
        """A cheap model with nearly the same answers, which a fit tries first."""
        return None

    def rehearsal(self) -> Self:
        """A plan whose runs cost nothing but compile this one's program."""
        return self

    def exists_at(self, values: Values, margin: float = 1.0) -> str:
        """Why there is no such cloud, with `margin` times the room; empty if there is one."""
        return ""

    def moved(self, values: Values) -> Self:
        """The plan for other values. Raises ValueError if there is no affordable one."""
        if reason := self.exists_at(values):
            raise ValueError(reason)
        return replace(self, around=values)

    def sharpened(self, run: Run) -> Self | None:
        """The plan for a collapse that has outrun this one, or ValueError if that is too costly."""
        return None

    def knobs(self, run: Run) -> tuple[str, ...]:
        """The respects in which the numerics can be refined."""
        return ()

    def probe(self, knob: str, values: Values) -> "tuple[Plan, float]":
        """A plan for `values` alone that differs in one knob; this one's error over the change."""
        raise NotImplementedError

    def refined(self, knob: str, run: Run) -> "Plan | None":
        """A plan that is better in one knob, or None if that takes too much work."""
        return None

    def certified(self, run: Run) -> Self:
        """This plan, ok only where it is about as accurate as in a run that has been checked."""
        return self

    def times(self, ts: Floats) -> Floats:
        """The times as the simulation takes them."""
        return ts / self.span

    def run(self, values: Values, ts: Floats, directions: Sequence[Values] = ()) -> Run:
        """Run at `values`, with the derivatives along each of `directions`."""
        scales, size = self.scales, max(_FEWEST_TIMES, 2 ** int(np.ceil(np.log2(len(ts)))))
        x = {name: np.float64(value / scales[name]) for name, value in values.items()}
        along = {name: np.array([d.get(name, 0) / scales[name] for d in directions]) for name in x}
        times = self.times(np.pad(ts, (0, size - len(ts))))
        program = jitted(_run, hasty=self.is_quick)
        *found, watched = jax.device_get(program(self.simulation.typed(), x, along, times))
        seen, slopes = (
            self.in_si({name: np.asarray(rows[: len(ts)], float) for name, rows in part.items()})
            for part in found
        )
        return Run(seen, slopes, {name: float(figure) for name, figure in watched.items()})

    def in_si(self, seen: Mapping[str, Rows]) -> dict[str, Rows]:
        """What `observe` gives, in SI, and without the axis of a single column."""
        units = {"atoms": "N0", "temperature": "T0", "widths": "widths"}
        return {
            name: (rows if name == "widths" else rows[:, 0]) * self.scales[units[name]]
            for name, rows in seen.items()
        }

    def unit_slips(self, stated: Values) -> list[str]:
        """Refuse a stated coefficient that empties the trap at once; warn of one that does nothing.

        Taking cm for m, or m for cm, moves K2 by 1e6 and K3 by 1e12.
        """
        names = [name for name, value in stated.items() if value and quantity_of(name).bodies > 1]
        rates, warnings = self.typical_rates() if names else {}, []
        for name in filter(rates.__contains__, names):
            rate, given = stated[name] * rates[name], f"{name} = {amount(name, stated[name])}"
            advice = "Check its unit: Python takes SI, and the command line centimetres."
            if rate > self.fastest_rate():
                raise ValueError(
                    f"{given} would empty the trap in about {1 / rate:.0e} s. {advice}"
                )
            if (lost := rate * self.span) < 1e-5:
                warnings.append(f"{given} removes only about {lost:.0e} of the atoms. {advice}")
        return warnings


def _run(simulation: Simulation, x: Inputs, along: Inputs, times: jax.Array) -> tuple[dict, ...]:
    def function(x: Inputs) -> tuple[dict, dict]:
        return observe(simulation, x, times)

    if not len(along["N0"]):
        seen, watched = function(x)
        return seen, {}, watched
    push = functools.partial(jax.jvp, function, (x,), has_aux=True)
    return jax.vmap(push, out_axes=(None, -1, None))((along,))


def span_of(ts: Floats) -> float:
    """How long to run, for the times `ts`."""
    return float(max(ts.max(), -2 * ts.min())) or 1.0
