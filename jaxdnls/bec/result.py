"""What a fit returns. Everything is in SI."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxdnls.analysis import linear
from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import report
from jaxdnls.bec.experiment import Curve, numbers
from jaxdnls.bec.parameters import kind_of
from jaxdnls.bec.prediction import Prediction, predict

Values = dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class DecayFit:
    """A fitted decay. `print` it for the report.

    Attributes:
        params: each free parameter. A global fit has `N0[1]`, `N0[2]` and so on.
        errors: their statistical standard errors; infinite if the data do not determine them.
        covariance: in the order of `params`.
        fixed: the parameters that were set.
        converged: whether this is the best fit. If not, `warnings` says why.
        model: the model's name.
        error_model: the error model's name.
        chi2: χ². Where the errors come from the scatter, it equals `freedom`.
        freedom: the points less the free parameters.
        curves: the shots that were fitted.
        residuals: for each curve, (data − fit) / σ.
        numerical_errors: for the grid, box, step and compression, each parameter's error.
        systematics: for each stated uncertainty, each parameter's change if the true value is
            one standard deviation higher.
        intervals: the profile-likelihood interval of each parameter, if asked for.
        upper_limits: 95% limits for the coefficients that are consistent with zero.
        notes: how the result was obtained.
        warnings: reasons to doubt it.
    """

    params: Values
    errors: Values
    covariance: Floats
    fixed: Values
    converged: bool
    model: str
    error_model: str
    chi2: float
    freedom: int
    curves: tuple[Curve, ...]
    residuals: tuple[Floats, ...]
    numerical_errors: dict[str, Values]
    systematics: dict[str, Values]
    intervals: dict[str, tuple[float, float]]
    upper_limits: Values
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _bands: tuple[Floats, ...]

    @property
    def points(self) -> int:
        """The number of shots fitted."""
        return sum(len(curve.ts) for curve in self.curves)

    @property
    def correlation(self) -> Floats:
        """The correlation coefficients, in the order of `params`."""
        return linear.correlation(self.covariance)

    def band(self, ts: Any, curve: int = 0) -> tuple[Floats, Floats]:
        """The fitted atom number and its standard error, at times within a curve's range."""
        ts, (times, logs, errors) = numbers("ts", ts, "s"), self._bands[curve]
        if ts.min() < times[0] or ts.max() > times[-1]:
            raise ValueError("The band covers only the times measured. Use .predict(ts) beyond.")
        atoms = np.exp(np.interp(ts, times, logs))
        return atoms, atoms * np.interp(ts, times, errors)

    def predict(self, ts: Any, curve: int = 0, **options: Any) -> Prediction:
        """The fitted atom number at any times. The options are those of `bec.predict`."""
        condensate = self.curves[curve].condensate
        values = self.fixed | {k: v for k, v in self.params.items() if kind_of(k) == k}
        if "N0" not in values:
            values["N0"] = self.params[f"N0[{curve % len(self.curves) + 1}]"]
        if condensate is not None and "a" in values:
            held = "scattering_length" if condensate.quench is None else "quench"
            condensate = replace(condensate, **{held: values.pop("a")})  # type: ignore[arg-type]
        options.setdefault("model", self.model)
        return predict(ts, values, condensate, **options)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data in the report's units, as `--json` prints it."""
        return report.as_dict(self)

    def __repr__(self) -> str:
        return report.as_text(self)
