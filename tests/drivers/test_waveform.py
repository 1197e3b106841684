import csv
import wave

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnpuct_gpu as pn
from pnpuct_gpu.drivers.export import save_waveform
from pnpuct_gpu.excitation.waveform import Waveform, code_levels

# Bit m of ls7- is on where m is a square modulo 7: 1, 2 and 4.
FLAGS = ["--code", "ls7-", "--t-bit", 0.5, "--fps", 4, "--lead-in", 3, "--samples-per-frame", 2]
HEAT = [0] * 6 + [level for level in [0, 1, 1, 0, 1, 0, 0] * 2 for _ in range(4)] + [0] * 4
TRIGGER = [1, 0] * 33


@given(st.lists(st.floats(0, 1), min_size=1, max_size=20), st.booleans())
def test_every_waveform_ends_at_off(levels, high):
    waveform = Waveform(levels, 10, [high] * len(levels))
    assert waveform.levels[: len(levels)].tolist() == levels
    assert not waveform.volts(5, 5)[:, -1].any()


@given(st.integers(0, 5), st.integers(2, 9))
def test_each_frame_is_triggered_as_its_level_begins(lead_in, samples):
    levels = [1, 0.25, 0, 0.5]
    waveform = Waveform.from_levels(levels, 20, lead_in=lead_in, samples_per_frame=samples)
    edges = np.flatnonzero(np.diff(waveform.trigger.astype(int), prepend=0) == 1)
    assert edges / waveform.rate == pytest.approx(np.arange(lead_in + 6) / 20)
    assert waveform.levels[edges].tolist() == [0] * lead_in + levels + [0, 0]


@pytest.mark.parametrize("levels", [[], [[1]], [1.5], [-0.1], [np.nan], ["hot"]])
def test_impossible_levels_are_refused(levels):
    with pytest.raises(pn.InputError, match="level"):
        Waveform(levels, 1)


@pytest.mark.parametrize(
    ("bits", "names"), [(31, "ls31- or ls31+"), (61, "ls59- or ls67-"), (5, "ls3- or ls7-")]
)
def test_an_on_off_output_names_the_nearest_codes_that_fit(bits, names):
    with pytest.raises(pn.InputError, match="50% power") as refusal:
        code_levels(pn.Excitation(pn.legendre(bits), 1, 1), on_off=True)
    assert f"use {names}," in str(refusal.value)


def test_csv(pnpuct, tmp_path):
    pnpuct("waveform", "-o", tmp_path / "w.csv", *FLAGS, "--volts", 2.5).assert_ok()
    rows = list(csv.DictReader((tmp_path / "w.csv").read_text().splitlines()))
    assert [float(row["time"]) for row in rows] == [n / 8 for n in range(66)]
    assert [float(row["heat"]) / 2.5 for row in rows] == HEAT
    assert [float(row["trigger"]) for row in rows] == TRIGGER


def test_wav(pnpuct, tmp_path):
    pnpuct("waveform", "-o", tmp_path / "w.wav", *FLAGS).assert_ok()
    with wave.open(str(tmp_path / "w.wav")) as file:
        assert (file.getframerate(), file.getnchannels()) == (8, 2)
        samples = np.frombuffer(file.readframes(1000), "<i2") / 32767
    assert (samples[::2].tolist(), samples[1::2].tolist()) == (HEAT, TRIGGER)


def test_npy_without_a_trigger(pnpuct, tmp_path):
    said = pnpuct("waveform", "-o", tmp_path / "w.NPY", *FLAGS, "--no-trigger", "--json").json
    assert np.load(tmp_path / "w.NPY").T.tolist() == [[n / 8 for n in range(66)], HEAT]
    assert (said["frames"], said["start"], said["sample_rate"]) == (33, 3, 8)


def test_any_levels_can_be_saved(tmp_path):
    save_waveform(tmp_path / "w.npy", Waveform([0.2, 0.7], 1000), volts=10)
    assert np.load(tmp_path / "w.npy").tolist() == [[0, 2], [0.001, 7], [0.002, 0]]


def test_a_half_power_bit_is_pointed_out(pnpuct, tmp_path):
    assert "dimmable" in pnpuct("waveform", "-o", tmp_path / "w.csv", "--code", "ls7").err


@pytest.mark.parametrize(
    ("name", "flags", "word"),
    [
        ("w.txt", [], ".csv"),
        ("w.csv", ["--code", "ls31", "--on-off"], "ls31-"),
        ("w.csv", ["--samples-per-frame", 1], "at least 2"),
        ("w.csv", ["--samples-per-frame", 10**9], "fewer samples"),
        ("w.csv", ["--t-bit", 1e9], "shorten"),
        ("w.csv", ["--volts", "nan"], "volts"),
        ("w.csv", ["--lead-in", -1], "--lead-in"),
        ("w.wav", ["--fps", 0.25, "--t-bit", 4], "whole number"),
        ("w.wav", ["--volts", 5], "full scale"),
    ],
)
def test_refusals_leave_nothing_behind(pnpuct, tmp_path, name, flags, word):
    pnpuct("waveform", "-o", tmp_path / name, *flags).assert_refused(word)
    assert not list(tmp_path.iterdir())
