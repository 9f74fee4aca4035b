"""Array files, JSON and data frames give the same curve as a text table."""

import json
import pickle

import astropy.table
import astropy.units
import h5py
import numpy as np
import pandas as pd
import pint
import pytest
import scipy.io
import xarray as xr

from jaxdnls import read_decay

MS = [0, 100, 250, 2000]
TS = [0, 0.1, 0.25, 2]
N = [52041.0, 38844.5, 33796.0, 6735.0]
CURVE = {"t_ms": MS, "N": N}
RECORDS = [{"t_ms": t, "N": n} for t, n in zip(MS, N, strict=True)]
FRAME = pd.DataFrame(CURVE)
IMAGE = np.zeros((120, 130), np.uint8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.dat"


def is_the_curve(decay):
    return (decay.ts.tolist(), decay.atoms.tolist()) == (TS, N)


def write_npz(path, arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def write_mat(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def write_json(path, arrays):
    path.write_text(json.dumps(arrays, default=np.ndarray.tolist))


def write_hdf5(path, arrays, matlab=False):
    def put(group, members):
        for name, value in members.items():
            if isinstance(value, dict):
                put(group.create_group(name), value)
            elif not matlab:
                group[name] = value
            else:  # every value is a matrix, stored transposed, and text is UTF-16
                text = isinstance(value, str)
                group[name] = np.atleast_2d(np.uint16([*map(ord, value)]) if text else value).T
                group[name].attrs["MATLAB_class"] = np.bytes_("char" if text else "double")

    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        put(file, arrays)


def write_mat73(path, arrays):
    write_hdf5(path, arrays, matlab=True)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


NESTING = [write_mat, write_mat73, write_hdf5, write_json, None]


def reader(write, path):
    def read(arrays, **keywords):
        if write:
            write(path, arrays)
        return read_decay(path if write else arrays, **keywords)

    return read


@pytest.fixture(params=[write_npz, *NESTING])
def read(request, path):
    return reader(request.param, path)


@pytest.mark.parametrize(
    "arrays",
    [
        CURVE,
        {"N": np.c_[N], "t_ms": np.int32([MS])},
        {"t_ms": np.float32(MS), "N": np.float32(N)},
        CURVE | {"B": 540.0, "note": "a good run", "trap": [20, 30, 40], "image": IMAGE},
        {"t": MS, "N": N, "time_unit": "ms"},
    ],
)
def test_named_arrays_of_one_length_are_the_table(read, arrays):
    decay = read(arrays)
    assert is_the_curve(decay)
    assert decay.warnings == ()


@pytest.mark.parametrize("matrix", [np.c_[TS, N], np.array([TS, N])])
def test_a_matrix_is_read_by_position_along_its_long_side(read, path, matrix):
    assert "by position" in read({"data": matrix}).warnings[0]
    assert is_the_curve(read({"data": matrix}))
    with path.open("wb") as file:
        np.save(file, matrix)
    assert is_the_curve(read_decay(path))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_matrix_beside_the_times_holds_repeats(read, turn):
    arrays = {"t_ms": MS, "N": turn(np.outer(N, [1, 2]))}
    with pytest.raises(ValueError, match="N_1,N_2"):
        read(arrays)
    assert read(arrays, number_column="N_1,N_2").atoms[:4].tolist() == [
        52041,
        104082,
        38844.5,
        77689,
    ]


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_grid_of_settings_and_times_is_a_scan(read, turn):
    scan = read({"t_ms": MS, "B": [560, 540], "N": turn(np.outer(N, [3, 1]))}, by="B")
    assert list(scan) == [540, 560]
    assert is_the_curve(scan[540])
    assert scan[560].atoms[0] == 3 * N[0]


@pytest.mark.parametrize("write", NESTING)
@pytest.mark.parametrize("shots", [3, 4])
def test_curves_in_several_groups_are_chosen_by_their_path(path, write, shots):
    read = reader(write, path)
    arrays = {"first": {"t_ms": [1, 2, 3, 4][:shots], "N": [9, 8, 7, 6][:shots]}, "second": CURVE}
    with pytest.raises(ValueError, match=r"first/t_ms.*second/t_ms"):
        read(arrays)
    for name in "second/N", "/second/N", "second.N":
        assert is_the_curve(read(arrays, number_column=name))


def test_arrays_of_different_lengths_are_not_paired(read):
    with pytest.raises(ValueError, match=r'one length.*"N" \(3\)'):
        read({"t_ms": MS, "N": N[:3], "width": [4, 3, 2, 1]})
    assert '"sigma"' in read(CURVE | {"sigma": 500}).warnings[0]
    assert '"N_err" (3)' in read(CURVE | {"N_err": [1, 2, 3]}).warnings[0]


def test_a_unit_that_belongs_to_no_array_is_not_passed_over(read):
    with pytest.raises(ValueError, match="speaks of ms"):
        read({"t": MS, "N": N, "comment": "times in ms"})


@pytest.mark.parametrize(
    "text",
    [
        *(FRAME.to_json(orient=o) for o in ("columns", "records", "index", "split", "table")),
        FRAME.to_json(orient="records", lines=True),
        json.dumps([["t_ms", "N"], *zip(MS, N, strict=True)], indent=1),
        json.dumps({"t": {"unit": "ms", "values": MS}, "N": {"values": N}}),
        json.dumps({"t": MS, "N": N, "units": {"t": "ms"}}),
        json.dumps(
            {"shots": [{"set": {"t_ms": r["t_ms"]}, "roi": [1, 2], "N": r["N"]} for r in RECORDS]}
        ),
        json.dumps({f"shot_{i}": record for i, record in enumerate(RECORDS)}),
        json.dumps([*RECORDS, {"t_ms": 5}, {"t_ms": 6, "N": None}]),
        "// run 5\n```json\n" + json.dumps(CURVE) + "\n```\n",
        '{"field": 540}\n' + FRAME.to_csv(index=False),
    ],
)
def test_json_in_the_layouts_that_people_write(path, text):
    path.write_text(text)
    assert is_the_curve(read_decay(path))


@pytest.mark.parametrize("write", [write_json, write_mat])
def test_records_that_each_hold_a_curve_are_a_scan(path, write):
    runs = [{"B": 560, "t_ms": [1, 2, 3], "N": [9, 8, 7]}, {"B": 540} | CURVE]
    write(path, {"runs": runs})
    scan = read_decay(path, by="B")
    assert is_the_curve(scan[540])
    assert scan[560].atoms.tolist() == [9, 8, 7]


def test_matlab_structs_of_shots_and_old_files(path):
    structs = np.array(list(zip(MS, N, strict=True)), [("t_ms", object), ("N", object)])
    write_mat(path, {"shots": structs})
    assert is_the_curve(read_decay(path))
    scipy.io.savemat(path, CURVE, appendmat=False, format="4")
    assert is_the_curve(read_decay(path))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in CURVE.items():
            cells = [file.create_dataset(f"#refs#/{name}{v}", data=[[v]]).ref for v in values]
            file.create_dataset(f"shots/{name}", data=np.c_[cells], dtype=h5py.ref_dtype)
    assert is_the_curve(read_decay(path))


def test_hdf5_units_records_and_column_names(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("t", data=MS).attrs["units"] = np.bytes_("ms")
        file.create_dataset("N", data=N).attrs["units"] = "atoms"
    assert is_the_curve(read_decay(path))
    with h5py.File(path, "w") as file:
        file["shots"] = FRAME.to_records(index=False)
    assert is_the_curve(read_decay(path))
    with h5py.File(path, "w") as file:
        file.create_dataset("shots", data=np.c_[N, MS]).attrs["columns"] = ["N", "t_ms"]
    assert is_the_curve(read_decay(path))
    xr.Dataset({"N": ("t", N)}, {"t": ("t", MS, {"units": "ms"})}).to_netcdf(
        path, engine="h5netcdf"
    )
    assert is_the_curve(read_decay(path))


def test_hdf5_with_a_group_for_each_shot_or_as_pandas_stores_a_frame(path):
    write_hdf5(path, {f"shot_{i}": record | {"image": IMAGE} for i, record in enumerate(RECORDS)})
    assert is_the_curve(read_decay(path))
    blocks = {"axis1": [0, 1, 2, 3], "block0_items": [b"t_ms"], "block0_values": np.c_[MS]}
    write_hdf5(path, {"df": blocks | {"block1_items": [b"x", b"N"], "block1_values": np.c_[TS, N]}})
    with h5py.File(path, "a") as file:
        file["df"].attrs["pandas_type"] = "frame"
    assert is_the_curve(read_decay(path))


def test_an_hdf5_file_may_be_large_since_its_images_are_not_read(path):
    write_hdf5(path, CURVE | {"images": np.zeros((21, 1000, 1000), np.uint8)})
    with h5py.File(path, "a") as file:
        file.create_dataset("trace", (10**10,), float, chunks=(1000,))
    assert is_the_curve(read_decay(path))


@pytest.mark.parametrize("way", ["link", "soft link", "storage", "virtual"])
def test_no_link_is_followed_out_of_an_hdf5_file(path, way):
    other, raw = str(path.with_name("other.h5")), path.with_name("raw")
    write_hdf5(other, CURVE)
    np.array(N).tofile(raw)
    with h5py.File(path, "w") as file:
        file["t_ms"], file["loop"] = MS, file
        if way == "storage":
            file.create_dataset("N", (4,), float, external=[(str(raw), 0, 32)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((4,), float)
            layout[:] = h5py.VirtualSource(other, "N", (4,))
            file.create_virtual_dataset("N", layout)
        else:
            file["N" if way == "link" else "away"] = h5py.ExternalLink(other, "N")
            file["atoms"] = h5py.SoftLink("/away")
    with pytest.raises(ValueError, match="another file"):
        read_decay(path)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


def test_no_pickle_is_loaded(path):
    objects = np.array([Tripwire()] * 4)
    write_npz(path, CURVE | {"settings": objects})
    assert "pickle" in read_decay(path).warnings[0]
    with path.open("wb") as file:
        np.save(file, objects)
    for content in path.read_bytes(), pickle.dumps(Tripwire()):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="pickle"):
            read_decay(path)


def test_arrays_beyond_the_limits_are_refused_before_they_are_read(path):
    def declared(path):
        with h5py.File(path, "w") as file:
            for name in CURVE:
                file.create_dataset(name, (10**10,), float, chunks=(1000,))

    def chunked(path):
        with h5py.File(path, "w") as file:
            for name in CURVE:
                file.create_dataset(name, (4,), float, chunks=(10**8,), maxshape=(None,))

    def headed(path):
        with path.open("wb") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": (10**10, 2)}
            np.lib.format.write_array_header_1_0(file, header)

    large = {"t": np.zeros(4_000_000), "N": np.zeros(4_000_000)}
    for write in (
        *(declared, chunked, headed),
        lambda path: write_npz(path, large),
        lambda path: write_mat(path, large),
        lambda path: path.write_text("[" * 100_000),
        lambda path: path.write_text("[" + "0," * 5_000_001 + "0]"),
    ):
        write(path)
        with pytest.raises(ValueError, match="limit"):
            read_decay(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"t": [0, 1],\n"N": [9, ', "line 2: this JSON is damaged"),
        ('{"t": 0, "N": 9}\n{"t": 1, "N', "damaged JSON"),
        ('{"t": [0, 1], "N": [9, 8], "N": [1, 2]}', "twice"),
        ('{"t": [0, 1, 2], "N": [9, "many", 7]}', 'line 2: "many"'),
        ('{"t": [0, 1, 2], "N": [9, Infinity, 7]}', 'line 2: "inf"'),
        ("{}", "no array"),
    ],
)
def test_bad_json_gets_its_cause(path, text, message):
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        read_decay(path)


@pytest.mark.parametrize(
    "make",
    [
        lambda: FRAME,
        lambda: FRAME.iloc[[2, 0, 3, 1]].convert_dtypes(),
        lambda: FRAME.set_index("t_ms"),
        lambda: FRAME.groupby("t_ms")["N"].mean(),
        lambda: FRAME.assign(t_ms=pd.to_timedelta(MS, "ms")).rename(columns={"t_ms": "hold"}),
        lambda: FRAME.assign(when=pd.Timestamp("2024-01-01"), good=True, file="a.png"),
        lambda: FRAME.to_records(index=False),
        lambda: RECORDS,
        lambda: {"t_s": np.float32(TS), "N": N},
        lambda: xr.DataArray(N, {"t": ("t", MS, {"units": "ms"})}, "t", "N"),
        lambda: astropy.table.QTable({"t": MS * astropy.units.ms, "N": N}),
        lambda: {"t": pint.Quantity(np.array(MS), "ms"), "N": tuple(N)},
        lambda: {"t": [pint.Quantity(t, "ms") for t in MS], "N": N},
    ],
)
def test_frames_and_arrays_in_python(make):
    decay = read_decay(make())
    assert is_the_curve(decay)
    assert decay.warnings == ()


@pytest.mark.parametrize(
    "atoms",
    [np.ma.array([*N, 5], mask=[0, 0, 0, 0, 1]), pd.array([*N, None], "Float64"), [*N, np.nan]],
)
def test_masked_and_missing_entries_are_skipped(atoms):
    decay = read_decay({"t_ms": [*MS, 7], "N": atoms})
    assert is_the_curve(decay)
    assert "1 row (line 5)" in decay.warnings[0]


def test_a_frame_of_means_and_deviations():
    shots = pd.DataFrame({"t_s": [0, 0, 0, 1, 1, 1], "N": [8, 10, 12, 4, 5, 6]})
    decay = read_decay(shots.groupby("t_s").agg({"N": ["mean", "std"]}))
    assert [*decay.atoms, *decay.sigma] == [10, 5, 2, 1]
