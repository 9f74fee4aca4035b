"""Shots that are not one curve get a warning whose advice works, and clean files get none."""

import json
import re

import numpy as np
import pytest

from experiments.false_alarms import KINDS, alarms, log_of
from jaxdnls import read_decay

TS = np.array([0, 1, 2, 3, 4, 6, 8, 10.0])
FINE = np.linspace(0, 10, 41)


def shots(rate, ts=TS, scatter=0.02, seed=0):
    atoms = 5e4 * np.exp(-rate * ts + scatter * np.random.default_rng(seed).normal(size=len(ts)))
    return "".join(f"{t:g},{n:.1f}\n" for t, n in zip(ts, atoms, strict=True))


def advice(decay):
    """The last keyword that the last warning offers."""
    keyword, value = re.findall(r'`(\w+)=("[^`]*")`', decay.warnings[-1])[-1]
    return {keyword: json.loads(value)}


def rate_of(decay):
    return -np.polyfit(decay.ts, np.log(decay.atoms), 1)[0]


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        (tmp_path / "log.csv").write_text("t_s,N\n" + text)
        return read_decay(tmp_path / "log.csv", **keywords)

    return read


def test_under_two_percent_of_clean_logs_get_an_alarm():
    assert sum(bool(alarms(log_of(seed))) for seed in range(400)) < 8


@pytest.mark.parametrize("kind", KINDS)
def test_the_setting_that_splits_a_log_is_named_with_its_flag(kind):
    assert sum('`by="knob"`' in " ".join(alarms(log_of(seed, kind))) for seed in range(20)) >= 16


def test_the_advice_on_reference_shots_leaves_them_out():
    ts = np.r_[TS, TS, [0.5] * 6]
    atoms = np.where(ts == 0.5, 6e4, 5e4 * np.exp(-0.2 * ts))
    log = {"t_s": ts, "N": atoms * np.random.default_rng(0).normal(1, 0.02, 22), "rf": ts != 0.5}
    assert read_decay(log, **advice(read_decay(log))).ts.tolist() == sorted([*TS, *TS])


@pytest.mark.parametrize("gap", ["\n\n", "\n", "# 560 G\n", "t_s,N\n", "\nB = 560 G\nt_s,N\n", ""])
def test_a_second_block_is_announced_and_can_be_fitted_apart(read, gap):
    text = shots(0.1) + gap + shots(0.3, seed=1)
    assert '`by="block"`' in read(text).warnings[-1]
    assert list(map(rate_of, read(text, by="block").values())) == pytest.approx(
        [0.1, 0.3], abs=0.01
    )
    assert not any("by=" in warning for warning in read(text, where="block == 2").warnings)


@pytest.mark.parametrize("gap", ["\n\n# fit\n", "\n", ""])
def test_a_fitted_curve_below_the_data_is_announced(read, gap):
    text = shots(0.2) + gap + shots(0.2, FINE, scatter=0)
    assert read(text, **advice(read(text))).ts.tolist() == TS.tolist()


def test_passes_of_one_scan_and_gaps_between_repeats_are_no_blocks(read):
    assert read("".join(shots(0.2, seed=seed) for seed in range(3))).warnings == ()
    assert read("\n".join(shots(0.2, np.full(3, t), seed=int(t)) for t in TS)).warnings == ()


def test_shots_before_the_hold_are_counted(read):
    text = "-2,50000\n-1,50100\n" + shots(0.2)
    assert "2 shots have a negative time" in read(text).warnings[0]
    assert read(text, **advice(read(text))).ts.tolist() == TS.tolist()
    assert read("-0.02,50000\n" + shots(0.2, TS[1:])).warnings == ()


def test_shots_taken_while_the_trap_fills_are_pointed_out(read):
    text = "0,1000\n1,9000\n2,18000\n" + shots(0.2, TS + 3)
    assert read(text, **advice(read(text))).ts[0] == 3


def test_a_lost_fraction_is_said_to_rise_and_its_advice_turns_it_round():
    log = {"hold (s)": TS, "atom loss": 1 - np.exp(-0.2 * TS)}
    assert "numbers rise" in read_decay(log).warnings[0]
    assert rate_of(read_decay(log, **advice(read_decay(log)))) == pytest.approx(0.2)
