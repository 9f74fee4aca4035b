"""An HDF5 file, which a MATLAB 7.3 file is too, as nested dicts. No link is followed."""

import itertools
import math
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from jaxdnls.files.curves import limits
from jaxdnls.files.curves.formats import matlab
from jaxdnls.files.curves.formats.nested import LazyArray, squeezed
from jaxdnls.files.curves.rows import BadFile
from jaxdnls.messages import quote

if TYPE_CHECKING:
    from h5py import Dataset, File, Group, HLObject


def members(file: "File", unread: list[str]) -> object:
    """The groups, datasets and attributes. What has to be left out is added to `unread`."""
    import h5py

    seen, visits = {file.id}, itertools.count()

    def visit(node: "HLObject") -> object:
        seen.add(node.id)
        limits.check(next(visits), limits.MAX_ARRAYS, "arrays")
        if "MATLAB_object_decode" in node.attrs:
            unread.append(f"{quote(node.name)}, {matlab.OBJECT}")
        elif isinstance(node, h5py.Group):
            return group(node)
        elif not isinstance(node, h5py.Dataset) or not node.size or "MATLAB_empty" in node.attrs:
            return None
        elif node.is_virtual or node.external:
            unread.append(f"{quote(node.name)}, which is stored in another file")
        elif h5py.check_ref_dtype(node.dtype) is h5py.Reference and "#refs#" in file.keys():  # noqa: SIM118
            cells = np.vectorize(lambda ref: visit(file[ref]), otypes=[object])(_read(node).T)
            return np.squeeze(cells).tolist()
        else:
            return _dataset(node)
        return None

    def group(node: "Group") -> object:
        settings = {} if _class(node) else _attributes(node)
        found: dict[str, object] = {key: LazyArray.of(value) for key, value in settings.items()}
        for key in node:
            link = node.get(key, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                unread.append(f"{quote(key)}, a link to another file")
            elif isinstance(link, h5py.HardLink) and key[0] != "#" and node[key].id not in seen:
                found[key] = visit(node[key])
        if "pandas_type" in settings:
            return _frame(found)
        # In an array of structs, each field is a list without a class of its own.
        lists = [v for k, v in found.items() if isinstance(v, list) and not _class(node[k])]
        if 0 < len(lists) == len(found):
            return [dict(zip(found, row, strict=True)) for row in zip(*lists, strict=True)]
        return found

    return group(file)


def _frame(parts: dict[str, object]) -> dict[str, object]:
    """pandas stores the columns of each type as one matrix, with a list of their names."""
    columns: dict[str, object] = {}
    for key, names in parts.items():
        values = parts.get(key.replace("_items", "_values"))
        numeric = isinstance(values, LazyArray) and values.shape  # text is stored as one pickle
        if key.endswith("_items") and isinstance(names, LazyArray) and numeric:
            matrix = cast(LazyArray, values).cells().reshape(-1, names.cells().size)
            columns |= zip(map(str, names.cells().flat), map(LazyArray.of, matrix.T), strict=True)
    if not columns:
        raise BadFile("this layout of pandas is not read. Save the frame as CSV.")
    return columns


def _dataset(node: "Dataset") -> object:
    if _class(node) == "char":
        return "".join(map(chr, _read(node).ravel()[:1000].tolist()))

    def read(field: str | None) -> object:
        values = _read(node) if field is None else _read(node)[field]
        return values.T if _class(node) else values  # MATLAB stores the transpose

    shape, attributes = node.shape[::-1] if _class(node) else node.shape, _attributes(node)
    if fields := node.dtype.names:
        return {
            f: LazyArray(squeezed(shape + node.dtype[f].shape), partial(read, f)) for f in fields
        }
    units = [value for key, value in attributes.items() if key.lower() in ("unit", "units")]
    unit = LazyArray.of(units[0]).cells().item() if units and units[0].size == 1 else ""
    array = LazyArray(squeezed(shape), partial(read, None), unit)
    lists = {key: value for key, value in attributes.items() if np.ndim(value) == 1}
    return {"data": array} | lists if lists and len(array.shape) == 2 else array


def _attributes(node: "HLObject") -> dict[str, np.ndarray]:
    """Those that hold numbers or text, and not references or MATLAB's list of fields."""
    plain = [key for key in node.attrs if key != "MATLAB_fields" and not key.endswith("_LIST")]
    return {key: np.asarray(node.attrs[key]) for key in plain}


def _class(node: "HLObject") -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else name


def _read(node: "Dataset") -> np.ndarray:
    for shape in node.shape, node.chunks or ():  # a chunk is unpacked whole
        limits.Budget().check(size=math.prod(shape) * node.dtype.itemsize)
    return np.asarray(node[()])
