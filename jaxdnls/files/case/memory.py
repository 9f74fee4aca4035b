"""How much memory a case takes, worked out before anything of its size is made."""

import contextlib
import math
import os
from pathlib import Path

import jax

from jaxdnls.files.case.equations import count_components
from jaxdnls.files.case.initial import KINDS
from jaxdnls.files.case.sections import Section
from jaxdnls.messages import in_units
from jaxdnls.space.axis import Axis
from jaxdnls.space.cartesian import Even
from jaxdnls.space.radial import Radial

# Peak memory in units of one state; `python -m experiments.case_memory` measures it.
_RUN, _GROUND_STATE, _ON_HOST = 14, 20, 3
_EXTRAPOLATING, _DIPOLES = 10, 14  # on top of a run
_AXIS_TABLES = 400  # bytes for each point of an axis
_DENSE_TABLES = 48  # bytes for each entry of the matrix of a disc or a stretched axis
_BASE = 7e8  # Python, JAX and the compiler


def check_memory(axes: list[Axis], case: dict[str, Section], itemsize: int, devices: int) -> float:
    """About how many bytes a run takes on each device. Refuses one that cannot fit."""
    sizes = [axis.cells / (2 if isinstance(axis.parent, Even) else 1) for axis in axes]
    points = math.prod([*count_components(case["equation"]), *sizes])
    parents = [axis.parent for axis in axes]
    dense: dict[Axis, float] = {p: p.cells for p in parents if isinstance(p, Radial) and p.dim == 2}
    dense |= {a: size for a, size in zip(axes, sizes, strict=True) if a.parent is not a}
    tables = _AXIS_TABLES * sum(sizes) + _DENSE_TABLES * sum(float(n) * n for n in dense.values())
    # A ground state is found on one device, in double precision.
    start = points * 16 * _GROUND_STATE * (case["initial"].choice("kind", KINDS) == "ground_state")
    time, terms = case["time"].data, str(case["equation"].get("terms", "")).lower()
    extrapolates = "tolerance" in time or time.get("order") == 4
    states = _RUN + _EXTRAPOLATING * extrapolates + _DIPOLES * ("dipolar" in terms)
    run = points * itemsize * states
    if jax.default_backend() == "cpu":
        needs = {"memory": (_BASE + tables + max(start, run), _host_memory())}
    else:
        limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", math.inf)
        share = run / devices + 2 * points * itemsize * (devices > 1)  # snapshots are whole
        needs = {
            "memory on each device": (tables + max(start, share), limit),
            "the host's memory": (_BASE + tables + points * 16 * _ON_HOST, _host_memory()),
        }
    for kind, (need, free) in needs.items():
        if need > free:
            raise ValueError(
                f"this case needs about {in_units(min(need, 1e300))} of {kind}, and "
                f"{in_units(free)} is available. Use fewer cells, Even axes for a symmetric "
                'state, or precision = "single".'
            )
    return next(iter(needs.values()))[0]


def _host_memory() -> float:
    """The least of what the machine has free, and what limits this process and its container."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for line in _lines(Path("/proc/meminfo")):
        if line.startswith("MemAvailable:"):
            limits.append(1024 * int(line.split()[1]) + _BASE)
    for line in _lines(Path("/proc/self/cgroup")):
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        for level in group, *group.parents:
            for name in f"{level}/memory.max", f"memory/{level}/memory.limit_in_bytes":
                limits += [int(n) for n in _lines(Path("/sys/fs/cgroup", name)) if n.isdigit()]
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except OSError:
        return []
