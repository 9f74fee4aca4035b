"""Whatever a file holds, the reader gives its numbers or one plain message."""

import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdnls import read_decay
from jaxdnls.files.curves.cells import number

PIECES = [
    *',,,;;\t\t  \n\n\n\r"#%|.-+()[]/^_×µ⁵±٣\x00\xa0',
    *("0", "1", "2", "17", "000", "1.5", "1,234", "e5", "1e999", "10^", "nan", "inf", "#N/A"),
    *("t", "time", "N", "err", "ms", "s", "k", "rel", "shot", "sep=", "万", "---", "columns:"),
]
SCRAPS = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)
FLAGS = st.fixed_dictionaries(
    {},
    optional={
        "time_column": st.sampled_from([1, 2, "t"]),
        "number_column": st.sampled_from([2, 3, "N"]),
        "error_column": st.sampled_from([3, "none"]),
        "time_unit": st.sampled_from(["ms", "days"]) | SCRAPS,
        "decimal": st.sampled_from(".,"),
    },
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "decay.csv"


@st.composite
def damaged_tables(draw):
    text = draw(st.sampled_from(["t (ms),N,err\n", "# t N\n", ""])) + "0,900,9\n1.5,800,8\n3,7,1\n"
    text = text.replace(",", draw(st.sampled_from(",;\t ")))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(SCRAPS) + text[at + draw(st.integers(0, 8)) :]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")


@given(damaged_tables() | st.binary() | st.lists(SCRAPS).map("\n".join).map(str.encode), FLAGS)
def test_any_file_gives_finite_sorted_numbers_or_one_message(path, content, flags):
    path.write_bytes(content)
    try:
        decay = read_decay(path, **flags)
    except ValueError as error:
        message = str(error)
    else:
        assert decay.ts.shape == decay.atoms.shape != (0,)
        assert np.isfinite([decay.ts, decay.atoms]).all()
        assert (decay.ts[1:] >= decay.ts[:-1]).all()
        assert decay.sigma is None or (np.isfinite(decay.sigma) & (decay.sigma > 0)).all()
        return
    assert re.match(rf"{re.escape(str(path))}(, line \d+)?: ", message)
    assert message.isprintable()


@given(
    shots=st.lists(
        st.tuples(st.integers(-50, 10**6), st.integers(-100, 10**8)), min_size=2, max_size=6
    ),
    separator=st.sampled_from(",;\t "),
    marks=st.sampled_from([".,", ",.", ",\xa0", ".'", ", "]),
    time_format=st.sampled_from([".3f", ",.3f", ".6e", ".10g"]),
    atoms_format=st.sampled_from(["d", ",d", ",.3f", ".8E"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    order=st.sampled_from([1, -1]),
)
def test_no_locale_changes_a_number_in_silence(
    path, shots, separator, marks, time_format, atoms_format, newline, encoding, order
):
    locale = str.maketrans(".,", marks)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=newline)
    writer.writerow(["Hold time (s)", "Atom number"][::order])
    for ms, atoms in shots:
        cells = [format(ms / 1000, time_format), format(atoms, atoms_format)]
        writer.writerow([cell.translate(locale) for cell in cells][::order])
    path.write_bytes(text.getvalue().encode(encoding))
    shots = sorted(shots, key=lambda shot: shot[0])
    expected = [[ms / 1000 for ms, _ in shots], [atoms for _, atoms in shots]]

    settled = read_decay(path, decimal=marks[0])
    assert [settled.ts.tolist(), settled.atoms.tolist()] == expected
    try:
        decay = read_decay(path)
    except ValueError as error:
        said = str(error)
    else:
        if [decay.ts.tolist(), decay.atoms.tolist()] == expected:
            return
        said = " ".join(decay.warnings)
    # Between commas or spaces, a lone point is a decimal point by definition.
    assert "`decimal" in said or (separator in ", " and marks == ",.")


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["", ".17e", ".18E"]))
def test_a_cell_is_read_as_python_reads_it(value, spec):
    assert float(number(format(value, spec)).values["."]) == value
