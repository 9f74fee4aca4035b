"""Damping laws g, for the `damping` argument of `NLS` and `Mixture`. Laws add: `law + law`."""

from jaxdnls.physics.flows import Flow
from jaxdnls.physics.laws import (
    Cubic,
    CubicQuintic,
    FedCubic,
    FedQuintic,
    General,
    Law,
    Linear,
    Loss,
    Power,
    Quintic,
)
from jaxdnls.physics.mixture import MixtureLoss
from jaxdnls.physics.spatial_laws import Absorber, Spatial

__all__ = [
    "Absorber",
    "Cubic",
    "CubicQuintic",
    "FedCubic",
    "FedQuintic",
    "Flow",
    "General",
    "Law",
    "Linear",
    "Loss",
    "MixtureLoss",
    "Power",
    "Quintic",
    "Spatial",
]
