"""Further energies of the density, for the `terms` argument of `NLS` and `Mixture`."""

from jaxdnls.physics.dipolar import Dipolar
from jaxdnls.physics.terms import LHY, Local, Term

__all__ = ["LHY", "Dipolar", "Local", "Term"]
