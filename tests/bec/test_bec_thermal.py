"""Thermal clouds, against closed forms and a published curve."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import Boltzmann, atomic_mass

import jaxdnls as dn
from experiments.error_coverage import coverage
from jaxdnls import bec
from jaxdnls.cli.arguments import DEMO_FILE

TS = np.linspace(0, 5, 11)
GAS = bec.ThermalCloud("K40Rb87", (40, 60, 200), 4e-7)
OMEGA = 2 * np.pi * (40 * 60 * 200) ** (1 / 3)
PEAK = 3e4 * (126.8732 * atomic_mass * OMEGA**2 / (2 * np.pi * Boltzmann * 4e-7)) ** 1.5

LITHIUM = dn.read_decay(DEMO_FILE.with_name("lithium_thermal.csv"))
TRAP = 150.6, 152.6, 131.5


@pytest.mark.parametrize("model", ["thermal", "isothermal"])
@pytest.mark.parametrize(("bodies", "warming"), [(2, 1 / 4), (3, 1 / 3), (4, 3 / 8)])
def test_one_loss_alone_follows_its_power_law(model, bodies, warming):
    """T ∝ N^−warming, so the rate goes as N to the power q."""
    warming *= model == "thermal"
    q = (bodies - 1) * (1 + 1.5 * warming)
    params = {"N0": 3e4, f"L{bodies}": 4 * bodies**1.5 / PEAK ** (bodies - 1)}
    found, left = bec.predict(TS, params, GAS, model=model), (1 + 4 * q * TS) ** (-1 / q)
    np.testing.assert_allclose(found.atoms, 3e4 * left, rtol=1e-5)
    np.testing.assert_allclose(found.temperature, 4e-7 * left**-warming, rtol=1e-5)
    speed = np.sqrt(Boltzmann * found.temperature / GAS.mass)
    np.testing.assert_allclose(found.widths[:, 2], speed / (2 * np.pi * 200), rtol=1e-6)


def test_an_element_needs_its_mass_number_only_if_it_has_several_stable_isotopes():
    for name, standard_weight in ("Na", 22.98977), ("cs", 132.90545), ("Tm", 168.93422):
        assert bec.ThermalCloud(name, 100).mass / atomic_mass == pytest.approx(standard_weight)
    for name in "Rb", "Eu", "Ca":
        with pytest.raises(ValueError, match="Unknown species"):
            bec.ThermalCloud(name, 100)


@pytest.mark.parametrize("share", [0.025, None])
def test_lithium_gives_its_reference_fit(share):
    curve = LITHIUM.curve(bec.ThermalCloud("Li7", TRAP))
    curve = replace(curve, temperature_sigma=share and share * curve.temperatures)
    result = bec.fit(curve, "N0,L2,heating")
    expected = {"N0": 3.84e6, "T0": 1.63e-6, "L2": 2.11e-20, "heating": 5.6e-9}
    assert result.params == pytest.approx(expected, rel=0.01, abs=0)
    assert "Bose statistics raise" in " ".join(result.warnings)
    assert "L2 = 2 K2" in " ".join(result.notes)
    if share:
        assert result.chi2 == pytest.approx(5.2, abs=0.1)
        assert result.errors["T0"] / 35e-9 == pytest.approx(1, rel=0.03)


def test_a_condensate_model_says_that_the_temperatures_rule_it_out():
    curve = LITHIUM.curve(bec.Condensate("Li7", 1e-10, TRAP))
    result = bec.fit(curve, "N0,K2", model="thomas-fermi")
    assert "times the critical temperature" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("species", "temperature", "params", "warning"),
    [
        ("Rb87", 1e-7, {}, "of the critical temperature"),
        ("K40", 1e-7, {}, "of the Fermi temperature"),
        ("Rb87", 5e-6, {"L2": 1e-15}, "too fast"),
    ],
)
def test_a_cloud_outside_the_models_range_is_pointed_out(species, temperature, params, warning):
    found = bec.predict(TS, {"N0": 1e6} | params, bec.ThermalCloud(species, 100, temperature))
    assert warning in " ".join(found.warnings)


def test_a_time_far_before_zero_is_pointed_out():
    found = bec.predict([-0.5, 0], {"N0": 3e4, "L2": 4 / PEAK}, GAS)
    assert "extrapolated far back" in " ".join(found.warnings)


def test_systematics_follow_the_peak_density():
    """The data fix L3 n₀², with n₀ ∝ N ω³ / T^(3/2). Each curve has its own T0."""
    curves = []
    for cloud in GAS, bec.ThermalCloud(GAS.mass, 150, 1e-6):
        true = bec.predict(TS, {"N0": 3e4, "L3": 1 / PEAK**2}, cloud)
        measured = true.temperature * (1 + 1e-3 * np.sin(9 * TS)) if cloud is GAS else None
        atoms = true.atoms * (1 + 1e-3 * np.cos(7 * TS))
        curves.append(bec.Curve(TS, atoms, condensate=cloud, temperatures=measured))
    shares = {"number_uncertainty": 0.1, "trap_uncertainty": 0.01, "temperature_uncertainty": 0.05}
    result = bec.fit(curves, "N0,L3", **shares)
    assert list(result.params) == ["N0[1]", "N0[2]", "T0[1]", "L3"]
    assert result.params["L3"] * PEAK**2 == pytest.approx(1, rel=0.01)
    found = {source: s["L3"] / result.params["L3"] for source, s in result.systematics.items()}
    assert found == pytest.approx({"atom number": -0.2, "trap": -0.06, "temperature": 0.15}, 1e-3)
    assert result.predict(TS, curve=1).atoms == pytest.approx(true.atoms, rel=3e-3)


def test_one_temperature_has_no_scatter_to_go_by_and_says_so():
    true = bec.predict(TS, {"N0": 3e4, "L2": 1 / PEAK}, GAS)
    once = np.where(TS == 0, 4e-7, np.nan)
    result = bec.fit(bec.Curve(TS, true.atoms, 300, condensate=GAS, temperatures=once), "N0,L2")
    assert result.errors["T0"] / 4e-7 == pytest.approx(0.05, rel=1e-3)
    assert "scatter of T cannot be estimated" in " ".join(result.warnings)


def test_one_sigma_holds_the_truth_68_percent_of_the_time():
    shares = coverage("thermal", 80)
    assert shares.pop("warned") < 0.05
    assert shares == pytest.approx(dict.fromkeys(shares, 0.68), abs=2.5 * (0.68 * 0.32 / 80) ** 0.5)
