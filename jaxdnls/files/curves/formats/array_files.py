"""JSON, NumPy and MATLAB files as nested dicts. No pickle is loaded.

Each reader adds what it has to leave out to the list `unread`.
"""

import io
import json
import math
import re
import struct
import zlib
from functools import partial

import numpy as np

from jaxdnls.files.curves import limits
from jaxdnls.files.curves.rows import BadFile
from jaxdnls.messages import quote

MATLAB_OBJECT = "a MATLAB object (save a table as table2struct(T, 'ToScalar', true))"


def from_json(text: str) -> object:
    """A JSON value, or a list of them if there is one a line. None if the text is not JSON."""
    text = re.sub(r"(?m)^ *(?:```|//|#).*", "", text)  # comments, and a fence of Markdown
    if not re.match(r'\s*(?:\{\s*["}]|\[\s*[-\d\[\]{"])', text):
        return None
    limits.Budget().check(text.count(",") + text.count("["))
    load = partial(json.loads, parse_int=float, object_pairs_hook=_once_each)
    try:
        return load(text)
    except RecursionError:
        raise BadFile("the JSON is nested beyond the limit. Save a list for each column.") from None
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise BadFile(f"this JSON is damaged ({error.msg}). Mend it.", error.lineno) from None
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if not all(line[0] in "[{" for line in lines):
        return None  # settings in JSON, above a table
    try:
        return [load(line) for line in lines]
    except (json.JSONDecodeError, RecursionError) as error:
        broken = quote(getattr(error, "doc", ""))
        raise BadFile(f"the line {broken} is damaged JSON. Mend it, or delete it.") from None


def _once_each(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise BadFile("a key stands twice in one JSON object. Rename one of the two.")
    return members


def from_npy(members: dict[str, bytes], unread: list[str]) -> dict[str, object]:
    """The arrays of an .npz archive, or the one of an .npy file."""
    arrays: dict[str, object] = {}
    headers = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
    for member, data in members.items():
        name, file = member.removesuffix(".npy"), io.BytesIO(data)
        shape, _, dtype = headers[np.lib.format.read_magic(file)[0] > 1](file)
        limits.Budget().check(size=math.prod(shape) * max(dtype.itemsize, 1))
        if dtype.hasobject:
            unread.append(f"{quote(name or 'the array')}, a pickle, which could run code")
        else:
            arrays[name] = np.load(io.BytesIO(data), allow_pickle=False)
    return arrays


def is_mat(data: bytes) -> bool:
    """Whether this starts as a MATLAB file of version 5 to 7 does, or one of version 4."""
    first_matrix = rb"[\0-\x33]\0\0\0...\0...\0\0\0\0\0.\0\0\0\w+\0"
    return data[124:128] in (b"\0\1IM", b"\1\0MI") or bool(re.match(first_matrix, data, re.DOTALL))


def from_mat(data: bytes, unread: list[str]) -> dict[str, object]:
    """The variables of a MATLAB file before version 7.3."""
    from scipy.io import matlab

    budget, at = limits.Budget(), 128
    while data[126:128] in (b"IM", b"MI") and at + 8 <= len(data):  # each variable is zipped
        kind, size = struct.unpack_from("<II" if data[126:128] == b"IM" else ">II", data, at)
        packed, at = data[at + 8 : at + 8 + size], at + 8 + size
        if kind == 15:
            unpacked = zlib.decompressobj().decompress(packed, limits.MAX_UNPACKED_BYTES + 1)
            budget.spend(size=len(unpacked))

    def plain(value: object, name: str) -> object:
        if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | matlab.MatlabFunction):
            unread.append(f"{quote(name)}, {MATLAB_OBJECT}" if name != "None" else MATLAB_OBJECT)
            return None
        if isinstance(value, np.ndarray) and value.dtype.names:
            structs = [{f: plain(item[f], f) for f in value.dtype.names} for item in value.flat]
            return structs[0] if len(structs) == 1 else structs
        if isinstance(value, np.ndarray) and value.dtype == object:  # a cell array
            return [plain(item, name) for item in value] if value.ndim else plain(value[()], name)
        return (
            None if hasattr(value, "nnz") or getattr(value, "size", 1) == 0 else value
        )  # sparse, or []

    variables = matlab.loadmat(io.BytesIO(data), squeeze_me=True)
    return {k: plain(v, k) for k, v in variables.items() if not k.startswith("__")}
