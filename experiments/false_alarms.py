"""How often `read_decay` warns of a clean file, and how often it misses a pooled one.

    python -m experiments.false_alarms [FILES]

Each synthetic log has a random decay law, noise, order and number of shots, and the columns that
a control system adds. A pooled log also has a setting that changes the decay.
"""

import re
import sys

import numpy as np
from numpy.typing import NDArray

from jaxdnls import read_decay

Log = dict[str, NDArray[np.generic]]
ALARM = re.compile("splits the shots|blocks|numbers rise|negative time")
KINDS = ("reference shots", "a scan of the rate", "a scan with its own times", "two atom numbers")


def log_of(seed: int, kind: str | None = None) -> Log:
    """One synthetic log: clean, or pooled in one of the `KINDS` of ways by the column `knob`."""
    rng = np.random.default_rng(seed)
    groups = 1 if kind is None else rng.integers(3, 9) if "scan" in kind else 2
    count, passes = rng.integers(6, 21), rng.choice([1, 1, 2, 3, 5])
    times = np.linspace(0, 1, count) if rng.random() < 0.6 else np.geomspace(0.005, 1, count)
    knob, turn, ts = (
        a.ravel() for a in np.meshgrid(range(groups), range(passes), times, indexing="ij")
    )
    order = rng.permutation(len(ts)) if rng.random() < 0.5 else np.arange(len(ts))
    knob, turn, ts = knob[order], turn[order], ts[order]

    rate, start = rng.uniform(0.5, 3) * np.ones(len(ts)), np.ones(len(ts))
    if kind == "reference shots":
        ts, start = np.where(knob == 0, times[1], ts), np.where(knob == 0, 1.4, 1)
    elif kind == "two atom numbers":
        start = 1 + 0.5 * knob
    elif kind is not None:
        factors = rng.permutation(np.geomspace(0.5, 2, groups))[knob]
        rate, ts = rate * factors, ts / factors ** (kind == "a scan with its own times")
    power = rng.choice([1e-6, 0.4, 0.8, 2])  # from one-body to three-body loss
    true = start * (1 + power * rate * ts) ** (-1 / power) + rng.choice([0, 0, 0.1])
    scatter = rng.uniform(0.01, 0.1)
    noise = rng.standard_t(rng.choice([3, 1000]), len(ts))
    atoms = 1e5 * (true + scatter * noise * (true if rng.random() < 0.7 else 0.3))
    shot = np.arange(len(ts))
    if rng.random() < 0.3:  # the source drifts during the run
        atoms *= 1 + rng.uniform(-0.03, 0.03) * (2 * shot / len(ts) - 1)

    def jitter(size: float) -> NDArray[np.float64]:
        return size * rng.normal(size=len(ts))

    cloud = np.maximum(atoms, 1) / 1e5
    extras: Log = {
        "shot": shot + 100,
        "repeat": turn,
        "file": np.char.add("img", shot.astype(str)),
        "minute": shot // 4,
        "x0": np.round(80 + jitter(1)),
        "camera": rng.choice(["a", "b"], len(ts)),
        "power": np.full(len(ts), 1.5),
        "peak od": np.round(2 * cloud**0.6 + jitter(0.02), 1),
        "width (px)": np.round(12 * cloud**0.2 + jitter(0.1)),
        "saturated": (cloud > 0.7).astype(int),
        "T (nK)": np.round(300 * cloud**-0.2 + jitter(3), -1),
        "chi2": np.round(1 + jitter(0.1), 1),
    }
    chosen = {name: column for name, column in extras.items() if rng.random() < 0.6}
    log: Log = {"hold (s)": np.round(ts, 4), "N": np.round(atoms), **chosen}
    return log if kind is None else log | {"knob": 2.5 * knob}


def alarms(log: Log) -> list[str]:
    return [warning for warning in read_decay(log).warnings if ALARM.search(warning)]


def main(files: int = 2000) -> None:
    false = sum(bool(alarms(log_of(seed))) for seed in range(files))
    print(f"False alarms: {false} in {files} clean files ({false / files:.1%}).")
    for kind in KINDS:
        found = ['"knob"' in " ".join(alarms(log_of(seed, kind))) for seed in range(files // 10)]
        print(f"Named the setting, for {kind}: {sum(found)} in {len(found)} files.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
