"""Whatever a file holds, the reader gives its numbers or one plain message."""

import csv
import io
import json
import re
import zipfile
from decimal import Decimal

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from test_read_arrays import write_hdf5, write_npz
from test_read_workbook import CURVE, rewrite, write_ods, write_xls, write_xlsx

from jaxdnls import read_decay
from jaxdnls.files.curves.cells import number_in
from jaxdnls.files.curves.formats.number_formats import cell_text

PIECES = [
    *',,,;;\t\t  \n\n\n\r"#%|.-+()[]/^_×µ⁵±٣\x00\xa0',
    *("0", "1", "2", "17", "000", "1.5", "1,234", "e5", "1e999", "10^", "nan", "inf", "#N/A"),
    *("t", "time", "N", "err", "ms", "s", "k", "rel", "shot", "sep=", "万", "---", "columns:"),
    *(
        "(5)",
        " ± ",
        "+/-",
        ", ",
        "T",
        "nK",
        "survival",
        "{",
        "}",
        ":",
        "==",
        "<",
        "!=",
        "*",
        "block",
    ),
]
SCRAPS = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)
EVERY_FLAG = st.fixed_dictionaries(
    {},
    optional={
        "time_column": st.sampled_from([1, 2, "t"]),
        "number_column": st.sampled_from([2, 3, "N", "2+3", "N/err", "2,3", "1.0-N"]) | SCRAPS,
        "where": st.sampled_from(["N > 7", "3 != 8", "block == 1"]) | SCRAPS,
        "time_range": st.sampled_from(["0:", ":2ms"]) | SCRAPS,
        "temperature_column": st.just(3),
        "temperature_unit": st.just("nK") | SCRAPS,
        "by": st.sampled_from([3, "block"]),
        "error_column": st.sampled_from([3, "none"]),
        "time_unit": st.sampled_from(["ms", "days"]) | SCRAPS,
        "decimal": st.sampled_from(".,"),
    },
)
# Any one bad flag hides what the others would do, so each example has only a few.
FLAGS = EVERY_FLAG.flatmap(lambda f: st.permutations([*f.items()])).map(lambda f: dict(f[:2]))
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-3, 999) | SCRAPS,
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(
            st.sampled_from(["t", "N", "err", "0", "1", "data", "unit", "columns", ""]), inner
        )
    ),
    max_leaves=20,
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


def check(path, flags):
    """The file gives finite, sorted numbers, or one message."""
    try:
        read = read_decay(path, **flags)
    except ValueError as error:
        message = str(error)
    else:
        for decay in read.values() if "by" in flags else [read]:
            assert decay.failure or decay.ts.shape == decay.atoms.shape != (0,)
            assert np.isfinite([decay.ts, decay.atoms]).all()
            assert (decay.ts[1:] >= decay.ts[:-1]).all()
            assert decay.sigma is None or (np.isfinite(decay.sigma) & (decay.sigma > 0)).all()
        return
    assert re.match(rf"{re.escape(str(path))}(, line \d+)?: ", message)
    assert message.isprintable()


@given(damaged_tables() | st.binary() | st.lists(SCRAPS).map("\n".join).map(str.encode), FLAGS)
def test_any_text(path, content, flags):
    path.write_bytes(content)
    check(path, flags)


@given(JSON, st.sampled_from([{}, {"t": [0, 1, 2]}, {"t": [0, 1], "N": [9, 8]}]), FLAGS)
def test_any_json(path, value, curve, flags):
    path.write_text(json.dumps(value | curve if isinstance(value, dict) else value))
    check(path, flags)


@given(
    st.lists(st.tuples(*[st.floats() | st.sampled_from([0, 1, 2])] * 3), min_size=1, max_size=30),
    FLAGS,
)
def test_any_numbers(path, rows, flags):
    path.write_text("t,N,B\n" + "".join(f"{t},{n},{b}\n" for t, n, b in rows))
    check(path, flags)


@pytest.mark.parametrize("kind", ["mat", "xls", "hdf5", "npz"])
def test_any_damaged_byte(path, kind):
    arrays = {"t": [0.0, 1], "N": [9.0, 8]}
    match kind:
        case "mat":
            scipy.io.savemat(path, {"run": arrays}, appendmat=False)
        case "xls":
            write_xls(path, {"A": CURVE})
        case _:
            (write_hdf5 if kind == "hdf5" else write_npz)(path, arrays)
    whole, rng = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(0)
    for _ in range(150):
        damaged = whole.copy()
        damaged[rng.choice(np.flatnonzero(whole))] = rng.choice([0, 14, 255, rng.integers(256)])
        path.write_bytes(damaged.tobytes())
        check(path, {})


@given(st.data())
def test_any_damage_to_the_parts_of_an_archive(path, data):
    data.draw(st.sampled_from([write_xlsx, write_ods]))(path, {"A": CURVE})
    with zipfile.ZipFile(path) as archive:
        parts = [
            name for name in archive.namelist() if re.search(r"sheet1|content|book\.xml$", name)
        ]

    def damage(xml):
        values = [match.span(1) for match in re.finditer(rb'[>"]([^<>"=]+)[<"]', xml)]
        start, end = values[-1 - data.draw(st.integers(0, 60)) % len(values)]
        return xml[:start] + data.draw(SCRAPS).encode() + xml[end:]

    rewrite(path, sorted(parts)[-data.draw(st.integers(0, 1))], damage)
    check(path, {})


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.lists(st.sampled_from([*'0#.,;%"\\_*[]<>=-E1 kK', '"ms"', "General", "[<1.]", "[>.]"])),
)
def test_any_number_format_keeps_the_digits_of_its_number(value, pieces):
    read = number_in(cell_text(value, "".join(pieces))).values["."]
    assert read.normalize().as_tuple().digits == Decimal(repr(value)).normalize().as_tuple().digits


@given(
    st.recursive(
        st.sampled_from(["a", "b", "2.5"]),
        lambda part: (
            st.builds("({}{}{})".format, part, st.sampled_from("+-*/"), part)
            | st.builds("{} {} {}".format, part, st.sampled_from("+-*/"), part)
        ),
        max_leaves=6,
    )
)
def test_a_formula_means_what_it_does_in_python(formula):
    log = {"t_s": np.array([0.0, 1]), "a": np.array([37.0, 11]), "b": np.array([5.0, 3])}
    try:
        with np.errstate(all="raise"):
            expected = eval(f"a + {formula}", dict(log))
    except ArithmeticError:
        return
    assert read_decay(log, number_column=f"a + {formula}").atoms.tolist() == expected.tolist()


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
    assert float(number_in(format(value, spec)).values["."]) == value
