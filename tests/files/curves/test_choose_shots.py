"""Shots are chosen by their settings and times, and columns are combined or asked about."""

import numpy as np
import pytest

from jaxdnls import read_decay

LOG = {
    "rf_amp": [0, 0.5, 0.5, 0, 0.5, 0.5],
    "B (G)": [560, 540.5, 560, 540.5, 540.5, 560],
    "state": ["up", "Up", "down", "up", "down", "down"],
    "t (ms)": [-10, 0, 100, 300, 2000, 2500],
    "N": [60, 50, 40, 30, 20, 10],
}
SPINS = {"t_s": [0, 1], "a": [30, 12], "b": [10, 4], "a-b": [7, 5], "N up (10^3)": [2, 1]}
TS = np.array([0, 1, 2, 3, 4, 6, 8, 10])
SURVIVAL = np.exp(-0.2 * TS).round(3)
ATOMS = 5e4 * SURVIVAL
KELVIN = [298.3, 316.6, 320.5, 329.3, 339.4, 358.7, 371.2, 390.1]
TRIES = [212, 198, 205, 201, 190, 207, 200, 211]


@pytest.mark.parametrize(
    ("keywords", "atoms"),
    [
        ({"where": "rf_amp != 0"}, [50, 40, 20, 10]),
        ({"where": ["rf_amp>0", "B <= 540.5 G"]}, [50, 20]),
        ({"where": "B (G) = 5.6e2"}, [60, 40, 10]),
        ({"where": "state == 'up'"}, [60, 50, 30]),
        ({"where": "N < 30"}, [20, 10]),
        ({"where": "1 == 0"}, [60, 30]),
        ({"time_range": "0:2s"}, [50, 40, 30, 20]),
        ({"time_range": ":300ms"}, [60, 50, 40, 30]),
        ({"time_range": (0.3, None)}, [30, 20, 10]),
        ({"time_range": "0:", "where": "rf_amp == 0"}, [30]),
    ],
)
def test_conditions_and_ranges_keep_the_shots_that_they_name(keywords, atoms):
    assert read_decay(LOG, **keywords).atoms.tolist() == atoms


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"where": "rf_amp"}, "not a column, a comparison and a value"),
        ({"where": "power > 1"}, 'no column "power"'),
        ({"where": "rf_amp == 3"}, "leaves no shot.*0, 0.5"),
        ({"where": "state > up"}, "needs a number"),
        ({"where": "B < 54 mT"}, "in the unit of"),
        ({"where": "__import__('os').getpid() > 0"}, "no column"),
        ({"number_column": "__import__('os').getpid()"}, "no column"),
        *(({"number_column": text}, "no column") for text in ("N**2", "N+", "(N", "N,,N", "N(N)")),
        ({"number_column": "N,N"}, "different columns"),
        ({"time_range": "2"}, "FIRST:LAST"),
        ({"time_range": "100:300ms"}, "backwards"),
        ({"time_range": "5:6"}, "leaves no shot.*2.5 s"),
        ({"by": "power"}, 'no column "power"'),
    ],
)
def test_a_bad_choice_is_refused_with_its_cause(keywords, message):
    with pytest.raises(ValueError, match=message):
        read_decay(LOG, **keywords)


@pytest.mark.parametrize(
    ("formula", "atoms"),
    [
        ("a+b", [40, 16]),
        ("a - b", [20, 8]),
        ("a-b", [7, 5]),
        ("b/(a+b)", [0.25, 0.25]),
        ("a+b/2.0", [35, 14]),
        ("2+3", [40, 16]),
        ("a,b", [30, 10, 12, 4]),
        ("N up (10^3) + a", [2030, 1012]),
    ],
)
def test_columns_are_combined(formula, atoms):
    assert read_decay(SPINS, number_column=formula).atoms.tolist() == atoms


def test_errors_of_combined_columns_add_in_quadrature():
    log = {"t_s": [0, 1], "N_a": ["30(3)", "30(3)"], "N_b": ["40 ± 4", "40 ± 4"]}
    assert read_decay(log, number_column="N_a+N_b").sigma == pytest.approx(5)
    assert read_decay(log, number_column="N_a/N_b").sigma == pytest.approx(0.75 * 0.1 * 2**0.5)


def test_a_scan_is_in_ascending_order_and_a_bad_group_spoils_no_other():
    scan = read_decay(LOG | {"N": [60, 50, "lost", 30, 20, 10]}, by="B")
    assert list(scan) == [540.5, 560]
    assert scan[540.5].atoms.tolist() == [50, 30, 20]
    assert scan[540.5].settings == {"B (G)": 540.5}
    with pytest.raises(ValueError, match='line 3: "lost"'):
        scan[560].curve()


@pytest.mark.parametrize(
    ("columns", "flag"),
    [
        ({"Parameter": TS, "N": ATOMS, "T": KELVIN}, "time_column"),
        ({"T": KELVIN, "x": TS, "N": ATOMS}, "time_column"),
        ({"t": TS, "p": SURVIVAL, "n": TRIES}, "number_column"),
        ({"t": TS, "Rb": ATOMS, "K": ATOMS / 9}, "number_column"),
        ({"t": TS, "540": ATOMS, "560": ATOMS / 9}, "number_column"),
        ({"scan": TS, "tries": [300] * 8, "img1": TRIES, "img2": ATOMS}, "time_column"),
    ],
)
def test_a_column_that_could_be_another_thing_is_asked_about(columns, flag):
    with pytest.raises(ValueError, match=flag):
        read_decay(columns)


@pytest.mark.parametrize(
    ("columns", "sigma", "said"),
    [
        ({"survival": SURVIVAL, "error": [0.02] * 8, "N": TRIES}, 0.02, 'not column 4 "N"'),
        ({"survival (%)": 100 * SURVIVAL, "error (%)": [2] * 8}, 0.02, ""),
        ({"survival": 100 * SURVIVAL, "error (%)": [2] * 8}, 0.02, "percentage points"),
        ({"survival (%)": 100 * SURVIVAL, "rel. error (%)": [2] * 8}, 0.02 * SURVIVAL, ""),
        ({"P": 100 * SURVIVAL, "error (%)": [2] * 8}, 0.02 * SURVIVAL, "percent of each value"),
        ({"fraction": SURVIVAL, "error": [0.02] * 8}, 0.02, '"fraction"'),
        ({"survival": SURVIVAL, "error": [2] * 8}, 2, "exceed their values"),
    ],
)
def test_survival_is_ordinary_data(columns, sigma, said):
    decay = read_decay({"t_s": TS} | columns)
    assert decay.atoms / decay.atoms[0] == pytest.approx(SURVIVAL)
    assert decay.sigma / decay.atoms[0] == pytest.approx(sigma)
    assert said in " ".join(decay.warnings) if said else not decay.warnings


def test_a_shot_with_an_error_of_zero_is_left_out_and_named():
    decay = read_decay({"t_s": TS, "survival": SURVIVAL, "error": [0] + [0.03] * 7})
    assert decay.ts[0] == 1
    assert "line 1) with an error of 0" in decay.warnings[0]


@pytest.mark.parametrize(
    ("cell", "value", "error"),
    [
        *((cell, 400, 5) for cell in ("400 ± 5", "400+/-5", "400(5)", "400 (5)", "4.00(5)e2")),
        *((cell, 400, 5) for cell in ("(4.00 ± 0.05)e2", "4.00±0.05e2", "4e2±5")),
        ("12.3(1.2)", 12.3, 1.2),
        ("12.3(12)", 12.3, 1.2),
        ("400 ± 5%", 400, 20),
    ],
)
@pytest.mark.parametrize("separator", [",", ", ", "\t"])
def test_a_value_and_its_error_in_one_cell(tmp_path, separator, cell, value, error):
    (tmp_path / "a").write_text(f"t_s|N\n0|{cell}\n0.25|{cell}\n".replace("|", separator))
    decay = read_decay(tmp_path / "a")
    assert [*decay.ts, decay.atoms[0], decay.sigma[0]] == [0, 0.25, value, error]


@pytest.mark.parametrize(
    "text",
    [
        "0, 120500\n0.25, 98000\n1.5, 47000\n",
        "t N\n0 120500 ± 50\n0.25 98000 (50)\n1.5 47000(50)\n",
        "run,hold_time,analysis,analysis\n,,N,x\n0,0,120500,2\n1,0.25,98000,3\n2,1.5,47000,2\n",
        "Hold,Atom\ntime (ms),number\n0,120500\n250,98000\n1500,47000\n",
        "Points,40,,0,120500,\n,,,0.25,98000,\nX unit,s,,1.5,47000,\n",
        "t_s,N,,setting,value\n0,120500,,B,540\n0.25,98000,,,\n1.5,47000,,,\n",
    ],
)
def test_headers_of_two_rows_and_settings_beside_the_shots(tmp_path, text):
    (tmp_path / "a").write_text(text)
    decay = read_decay(tmp_path / "a")
    assert [*decay.ts, *decay.atoms] == [0, 0.25, 1.5, 120500, 98000, 47000]


@pytest.mark.parametrize(
    ("name", "keywords", "kelvin"),
    [
        ("temperature (uK)", {}, 1e-6),
        ("T_nK", {}, 1e-9),
        (r"$T$ ($\mu$K)", {}, 1e-6),
        ("Temp", {"temperature_unit": "mK"}, 1e-3),
        ("y", {"temperature_column": "y", "temperature_unit": "nK"}, 1e-9),
    ],
)
def test_temperatures_are_found_by_name_and_unit(name, keywords, kelvin):
    log = {"t_s": [0, 1, 2], "N": [9, 8, 7], name: [None, 2, 3], "T_err": [None, 0.5, 0.5]}
    decay = read_decay(log, **keywords)
    np.testing.assert_allclose(decay.temperatures, np.array([np.nan, 2, 3]) * kelvin)
    np.testing.assert_allclose(decay.temperature_sigma[1:], 0.5 * kelvin)
    assert decay.sigma is None


def test_a_comma_is_not_dropped_in_silence_because_other_columns_have_points(tmp_path):
    (tmp_path / "a").write_text("t_s;N;T (uK)\n0.5;900;1,891\n1;800;1,910\n")
    assert "If it means 1.891" in read_decay(tmp_path / "a").warnings[0]


@pytest.mark.parametrize("name", ["room temp (K)", "T (K)", "trap depth (uK)", "temperature"])
def test_other_temperatures_are_not_the_clouds(name):
    assert read_decay({"t_s": [0, 1], "N": [9, 8], name: [293, 294]}).temperatures is None
