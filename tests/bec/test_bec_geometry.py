"""Boxes, regions, ramps and collapse."""

import numpy as np
import pytest
from scipy import integrate, special
from scipy.constants import hbar

import jaxdnls as dn
from experiments.independent_decay import BOHR, Cloud
from jaxdnls import bec

TS = np.linspace(0, 4, 9)
COLLAPSE = bec.Condensate("Rb85", 7 * BOHR, (17.5, 17.5, 6.8), quench=-30 * BOHR)


def mean_ideal_density(radius, length):
    """∫ρ² for a norm of 1, from the lowest mode of a ball or of a cylinder."""
    if length is None:
        return integrate.quad(lambda r: np.sin(np.pi * r) ** 4 / r**2, 0, 1)[0] / np.pi / radius**3
    zero = special.jn_zeros(0, 1)[0]
    two, four = (
        integrate.quad(lambda r, p=p: r * special.j0(zero * r) ** p, 0, 1)[0] for p in (2, 4)
    )
    return four / (2 * np.pi * two**2 * radius**2) * 1.5 / length


@pytest.mark.parametrize(("model", "length"), [("adiabatic", 30e-6), ("gpe", None)])
def test_an_ideal_gas_in_a_box_follows_its_closed_form(model, length):
    cloud = bec.Condensate("K39", 0, bec.Box(8e-6, length))
    rate = 1e-20 * 5e4 * mean_ideal_density(8e-6, length)
    found = bec.predict(TS, {"N0": 5e4, "K2": 1e-20}, cloud, model=model)
    np.testing.assert_allclose(found.atoms, 5e4 / (1 + rate * TS), rtol=2e-3)
    if length:
        assert found.widths[0, 2] / length == pytest.approx((1 / 12 - 0.5 / np.pi**2) ** 0.5, 1e-3)


def test_a_large_cloud_in_a_box_tends_to_the_uniform_gas():
    """A wall, with its layer of tanh² profile, raises ⟨n⟩ by √2 ξ / 3 times area over volume."""
    cloud, radius = bec.Condensate("Rb87", 100 * BOHR, bec.Box(20e-6)), 20e-6
    n = 3e6 / (4 / 3 * np.pi * radius**3)
    params, healing = {"N0": 3e6, "K2": 0.01 / n}, (8 * np.pi * n * 100 * BOHR) ** -0.5
    uniform = bec.predict(TS, params, cloud, model="thomas-fermi")
    np.testing.assert_allclose(uniform.atoms, 3e6 / (1 + 0.01 * TS), rtol=1e-8)
    true = bec.predict(TS, params, cloud, model="adiabatic")
    excess = (1 / true.atoms[1] - 1 / 3e6) / (1 / uniform.atoms[1] - 1 / 3e6) - 1
    assert excess == pytest.approx(2 * 2**0.5 * healing / radius, rel=0.1)


@pytest.mark.parametrize("trap", [(100, 100, 100), (100, 100, 40)])
def test_a_region_holds_its_share_of_a_gaussian(trap):
    cloud = bec.Condensate("K39", 0, trap, region=2e-6)
    across, along = (np.sqrt(hbar / (cloud.mass * 2 * np.pi * f)) / 2e-6 for f in trap[1:])

    def disc(z):
        return np.exp(-((z / along) ** 2)) / along * -np.expm1((z**2 - 1) / across**2)

    share = integrate.quad(disc, -1, 1)[0] / np.pi**0.5
    found = bec.predict(TS, {"N0": 1e4, "K1": 0.1}, cloud, model="adiabatic")
    np.testing.assert_allclose(found.atoms, 1e4 * share * np.exp(-0.1 * TS), rtol=1e-3)


def test_a_ramp_and_a_later_jump_match_an_independent_solver():
    times, lengths = np.array([0, 2, 5, 5]) * 1e-3, np.array([40, 5, 5, 20]) * BOHR
    ts, params = np.linspace(0, 0.01, 11), {"N0": 2e4, "K3": 3e-39}
    atoms, radii = Cloud("K39", [100] * 3, [(9, 90)]).evolve(
        ts, params, lengths[0], lambda t: np.interp(t, times, lengths)
    )
    cloud = bec.Condensate("K39", 40 * BOHR, 100, quench=dn.Schedule(times, lengths))
    found = bec.predict(ts, params, cloud)
    assert atoms[-1] < 0.8 * 2e4
    np.testing.assert_allclose(found.atoms, atoms, rtol=1e-3)
    np.testing.assert_allclose(found.widths, np.tile(radii, 3) / 3**0.5, rtol=2e-3)
    assert found.width_errors.max() < 2e-3


def test_a_collapse_in_a_cylinder_matches_an_independent_solver():
    expected = [16000, 15688, 13437, 8941, 7078, 6097, 5615, 5526, 5506, 5490, 5482]
    found = bec.predict(np.linspace(0, 0.02, 11), {"N0": 16000, "K3": 2e-38}, COLLAPSE)
    np.testing.assert_allclose(found.atoms, expected, rtol=2e-3)
    assert not found.warnings
    # The burst leaves the box, and the widths with it.
    assert np.all(found.width_errors[:5] < 0.01)
    assert np.isinf(found.width_errors[-3:]).all()
    assert "Do not use the widths from" in found.notes[-1]


def test_a_collapse_beyond_the_work_allowed_says_how_far_it_can_be_followed():
    with pytest.raises(ValueError, match=r"followed up to [4-9].* ms.*needs about [1-4]e\+07"):
        bec.predict([0.02], {"N0": 16000, "K3": 2e-38}, COLLAPSE, max_work=5e6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bec.Box(15, 30), "Check its unit"),
        (lambda: bec.Box(-15e-6), "positive"),
        (lambda: bec.ThermalCloud("Li6", bec.Box(15e-6), 1e-6), "harmonic trap"),
        (lambda: bec.ThermalCloud("Li6", 100, 1.6), "Check its unit"),
        (lambda: bec.Condensate("Li6", 1e-9, 100), "fermion"),
        (lambda: bec.Condensate("K39", 0, 100, dn.Schedule([-1, 1], [0, 1e-9])), "before t = 0"),
        (lambda: bec.Condensate("K39", 0, 100, dn.Schedule([0, 1], [0, 30])), "far too long"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
