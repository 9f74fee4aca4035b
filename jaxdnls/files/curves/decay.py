"""What `read_decay` returns."""

from dataclasses import dataclass, field

import numpy as np

from jaxdnls.bec import Condensate, Curve, ThermalCloud
from jaxdnls.files.curves.quantities import Values


@dataclass(frozen=True, eq=False)
class Decay:
    """Atom numbers and their errors at the sorted times `ts`, in seconds.

    Attributes:
        notes: which columns and units were used.
        warnings: what was assumed or skipped, and signs that the shots are not one curve.
        temperatures: in K, with NaN for a shot that has none; None without such a column.
        temperature_sigma: their errors, if known.
        settings: in a group of a scan, the columns that have one value there, by name.
        by: in a group of a scan, the name of the column that tells the groups apart.
        failure: why a group of a scan could not be read. It then has no shots.
    """

    ts: Values
    atoms: Values
    sigma: Values | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    temperatures: Values | None = None
    temperature_sigma: Values | None = None
    settings: dict[str, float | str] = field(default_factory=dict)
    by: str | None = None
    failure: str | None = None
    _without_atoms: "Decay | None" = field(default=None, repr=False)

    def curve(self, condensate: Condensate | ThermalCloud | None = None, name: str = "") -> Curve:
        """These shots of this cloud, for `bec.fit`, which repeats the warnings.

        A thermal cloud also gets the shots that have a temperature but no atom number.
        """
        if self.failure:
            raise ValueError(self.failure)
        parts = [self]
        if self._without_atoms and isinstance(condensate, ThermalCloud):
            parts.append(self._without_atoms)

        def joined(name: str) -> Values | None:
            arrays = [getattr(part, name) for part in parts]
            return None if arrays[0] is None else np.concatenate(arrays)

        return Curve(
            *map(joined, ("ts", "atoms", "sigma")),
            condensate=condensate,
            name=name,
            temperatures=joined("temperatures"),
            temperature_sigma=joined("temperature_sigma"),
            warnings=self.warnings,
        )
