"""The atoms that are laser-cooled, the molecules made of them, and their masses."""

import re

from scipy.constants import atomic_mass

from jaxdnls.bec.parameters import number
from jaxdnls.messages import quote

# In u, from the atomic mass evaluation AME 2020: Wang et al., Chinese Phys. C 45, 030003 (2021).
MASSES = {
    "H1": 1.007825, "He3": 3.016029, "He4": 4.002603,
    "Li6": 6.015123, "Li7": 7.016003, "O16": 15.994915, "F19": 18.998403,
    "Ne20": 19.992440, "Ne22": 21.991385, "Na23": 22.989769, "Mg24": 23.985042,
    "Ar40": 39.962383, "K39": 38.963706, "K40": 39.963998, "K41": 40.961825,
    "Ca40": 39.962591, "Cr52": 51.940505, "Cr53": 52.940647, "Rb85": 84.911790,
    "Rb87": 86.909181, "Sr84": 83.913419, "Sr86": 85.909261, "Sr87": 86.908877,
    "Sr88": 87.905612, "Y89": 88.905838, "Cs133": 132.905452, "Eu151": 150.919857,
    "Dy160": 159.925204, "Dy161": 160.926939, "Dy162": 161.926805, "Dy163": 162.928737,
    "Dy164": 163.929181, "Er166": 165.930301, "Er167": 166.932056, "Er168": 167.932378,
    "Er170": 169.935472, "Tm169": 168.934219, "Yb168": 167.933891, "Yb170": 169.934767,
    "Yb171": 170.936332, "Yb172": 171.936387, "Yb173": 172.938216, "Yb174": 173.938868,
    "Yb176": 175.942575,
}  # fmt: skip
_FERMIONS = ("He3", "Li6", "K40", "Cr53", "Sr87", "Dy161", "Dy163", "Er167", "Yb171", "Yb173")
_ONLY_STABLE = {"Na": "Na23", "Cs": "Cs133", "Tm": "Tm169"}
DIPOLAR = ("Cr", "Eu", "Dy", "Er", "Tm")

Species = str | float
"""A name, or the mass of one particle in kg."""


def canonical(species: Species) -> Species:
    """A mass in kg, or the name for spellings such as `rb87`, `87Rb`, `He4*`, `Cs`, `40K87Rb`."""
    if not isinstance(species, str):
        if not 1e-28 < (kilograms := number("The species", species, "kg")) < 1e-22:
            raise ValueError(
                f'The species must be a name such as "Rb87" or a mass in kg, not {kilograms:g}.'
            )
        return kilograms
    bare = re.sub(r"[-\s*]", "", species)
    name = (re.sub(r"(\d+)(\D+)", r"\2\1", bare) if bare[:1].isdigit() else bare).title()
    name = _ONLY_STABLE.get(name, name)
    if not name or "".join(_atoms(name)) != name or not set(_atoms(name)) <= set(MASSES):
        raise ValueError(
            f"Unknown species {quote(species)}. The atoms known are {', '.join(MASSES)}. Name a "
            "molecule by its atoms, as in K40Rb87, and anything else by its mass: 127u on the "
            "command line, or in kg. One-body loss alone needs no species."
        )
    return name


def _atoms(name: str) -> list[str]:
    return re.findall(r"[A-Z][a-z]?\d+", name)


def mass(species: Species) -> float:
    """The mass of one particle, in kg."""
    if isinstance(species, str):
        return sum(MASSES[atom] for atom in _atoms(species)) * atomic_mass
    return species


def is_fermion(species: Species) -> bool:
    """Whether it is known to be one. A bare mass is not."""
    return isinstance(species, str) and sum(a in _FERMIONS for a in _atoms(species)) % 2 == 1


def described(species: Species) -> str:
    """The name, or the mass, for a report."""
    return species if isinstance(species, str) else f"mass {species / atomic_mass:.6g} u"
