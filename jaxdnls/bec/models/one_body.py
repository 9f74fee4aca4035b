"""One-body loss alone, which does not depend on the cloud."""

import jax.numpy as jnp

from jaxdnls.bec.models.path import Inputs, Path, Simulation
from jaxdnls.bec.models.plan import Plan, Run
from jaxdnls.bec.parameters import Values


class _Exponential(Simulation):
    def __call__(self, x: Inputs) -> Path:
        times = jnp.linspace(0, 1, 4)
        logs = jnp.log(x["N0"]) - x["K1"] * times
        return Path(times, 4, {"atoms": logs[:, None]}, jnp.asarray(True), {})


class OneBody(Plan):
    """N = N0 exp(−K1 t)."""

    kind = "one-body"
    names = ("N0", "K1", "offset")
    assumptions = "every atom is lost at the same constant rate"
    systematics = ("atom number", "trap", "scattering length", "quench")  # it feels only the first
    simulation = _Exponential()

    @property
    def scales(self) -> Values:
        return {"N0": self.around["N0"], "K1": 1 / self.span, "offset": self.around["N0"]}

    def method(self, run: Run) -> str:
        return "one-body loss alone, so exactly N0 exp(−K1 t) whatever the model, species and trap"
