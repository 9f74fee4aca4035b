"""The kinds of model by name, and the choice among them."""

from collections.abc import Collection

from jaxdnls.bec.experiment import Cloud, Condensate, ThermalCloud, check_cloud
from jaxdnls.bec.models.adiabatic import Adiabatic
from jaxdnls.bec.models.gpe import GrossPitaevskii
from jaxdnls.bec.models.one_body import OneBody
from jaxdnls.bec.models.plan import Plan
from jaxdnls.bec.models.thermal import Isothermal, Thermal
from jaxdnls.bec.models.thomas_fermi import ThomasFermi
from jaxdnls.bec.parameters import quantity_of
from jaxdnls.messages import option, quote

# The first kind for each class of cloud is its default.
KINDS: dict[str, type[Plan]] = {
    kind.kind: kind for kind in (GrossPitaevskii, Adiabatic, ThomasFermi, Thermal, Isothermal)
}


def kind_for(name: str | None, cloud: Cloud | None) -> type[Plan]:
    """The kind of this name, or the cloud's usual one. It refuses a cloud that does not suit."""
    check_cloud(cloud, "The order is predict(ts, params, condensate), or Model(cloud, ts, around).")
    suited = [
        key for key, kind in KINDS.items() if cloud is None or isinstance(cloud, kind.describes)
    ]
    if name is not None and (not isinstance(name, str) or name not in KINDS):
        raise ValueError(f"Unknown model {quote(str(name))}. Choose from {', '.join(KINDS)}.")
    if name is not None and name not in suited:
        raise ValueError(
            f"The {name} model does not describe a {type(cloud).__name__}. "
            f"Choose from {', '.join(suited)}."
        )
    kind = KINDS[name or suited[0]]
    if cloud is not None:
        kind.defaults(cloud)
    return kind


def simplest(kind: type[Plan], cloud: Cloud | None, used: Collection[str]) -> type[Plan]:
    """`kind`, or one-body loss if that is all there is with the parameters `used`."""
    dense = [name for name in used if quantity_of(name).bodies > 1]
    if isinstance(cloud, ThermalCloud) or (cloud is not None and (dense or cloud.region)):
        return kind
    if kind.describes is not Condensate and not set(used) <= set(OneBody.names):
        raise ValueError(
            f"The {kind.kind} model needs the cloud: give {option('species')}, {option('trap')} "
            f"and {option('temperature')}. Only N0 and K1 can do without."
        )
    if dense:
        raise ValueError(
            f"K2 and K3 depend on the density, so they need the condensate: give "
            f"{option('species')}, {option('scattering_length')} and {option('trap')}. "
            "Only N0 and K1 can do without."
        )
    return OneBody
