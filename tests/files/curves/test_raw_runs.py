"""Invented files in forms that laboratories use: what is said of each, and its right rate."""

import re
from pathlib import Path

import numpy as np
import pytest

from jaxdnls import read_decay

FOLDER = Path(__file__).parents[2] / "data" / "tables"
# The file, what is said without keywords, the keywords that settle it, and K1 to its last digit.
RUNS = [
    ("reference_shots.csv", '"rf_amp" splits', {"where": "rf_amp != 0"}, "0.55"),
    ("field_scan.csv", '`by="field_G"`', {"where": "field_G == 550"}, "0.509"),
    ("two_blocks.dat", "2 blocks", {"where": "block == 2"}, "0.3001"),
    ("data_then_fit_curve.dat", "2 blocks", {"where": "block == 1"}, "0.194"),
    ("before_release.csv", "2 shots have a negative", {"time_range": "0:"}, "0.2005"),
    ("lost_fraction.csv", "numbers rise", {"number_column": "1.0-atom loss"}, "0.2"),
    (
        "loaded_and_survived.csv",
        '"tries".*"img1"',
        {"time_column": "scan", "number_column": "img2/img1"},
        "0.205",
    ),
    ("spin_columns.csv", r"N_a\+N_b\+N_c", {"number_column": "N_a+N_b+N_c"}, "0.2010"),
    ("repeats_in_columns.csv", "N1,N2,N3", {"number_column": "N1,N2,N3"}, "0.2006"),
    ("temperature_as_time.csv", '"Parameter".*"T"', {"time_column": 1}, "0.2022"),
    ("survival_with_shot_count.csv", 'not column 4 "N"', {}, "0.200"),
    ("survival_percent.csv", "^$", {}, "0.2001"),
    ("survival_zero_error.csv", "error of 0", {}, "0.200"),
    ("wide_numeric_header.csv", '"540".*"560"', {"number_column": "560"}, "0.3016"),
    ("two_species.csv", '"Rb".*"K"', {"number_column": "Rb"}, "0.2022"),
    ("two_row_header.csv", "assumed seconds", {}, "0.2022"),
    ("settings_beside_trace.csv", "column 4 for the time", {}, "0.2993"),
    *(
        (name, "assumed seconds", {}, "0.2022")
        for name in ("lists.json", "arrays.npz", "arrays.h5", "arrays.mat")
    ),
]


@pytest.mark.parametrize(("name", "said", "keywords", "rate"), RUNS, ids=[run[0] for run in RUNS])
def test_a_raw_run(name, said, keywords, rate):
    try:
        message = " ".join(read_decay(FOLDER / name).warnings)
    except ValueError as problem:
        message = str(problem)
    assert re.search(said, message)
    decay = read_decay(FOLDER / name, **keywords)
    weights = None if decay.sigma is None else decay.atoms / decay.sigma
    slope = np.polyfit(decay.ts, np.log(decay.atoms), 1, w=weights)[0]
    assert -slope == pytest.approx(float(rate), abs=10.0 ** (2 - len(rate)))
