"""Verdicts on parts that other simulators made, and on one real plate."""

import json

import numpy as np
import pytest

import pnpuct_gpu as pn

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIMING = {"code": "ls31-", "t_bit": 1, "fps": 10, "start": 10}


@pytest.mark.parametrize(
    "name",
    [
        "plate-sound",
        "plate-warm",
        "coupon-sound",
        "coupon-sound-warm",
        "coupon-flawed",
        "dead-lamp",
        "weak-lamp",
        "displaced",
    ],
)
def test_parts_from_a_finite_volume_model(recordings, name):
    folder = recordings.parent / "parts"
    truth = json.loads((folder / "truth.json").read_text())[name]
    part = "auto" if name.startswith("coupon") else None
    verdict = pn.inspect(folder / f"{name}.h5", **TIMING, part=part, diffusivity=4e-7, pixel_size=1)
    assert verdict.outcome == truth["outcome"]
    heated = truth["flaws"] if truth["outcome"] == "fail" else []
    assert len(verdict.indications) == len(heated)
    for flaw in heated:
        found = verdict.indications[verdict.labels[flaw["y"], flaw["x"] - 1] - 1]
        assert (found.y, found.x) == pytest.approx((flaw["y"], flaw["x"]), abs=1.5)
        assert 1e3 * found.depth == pytest.approx(flaw["depth_mm"], rel=0.15)
        if verdict.part[flaw["y"], flaw["x"] + flaw["diameter_mm"] // 2]:
            assert 1e3 * found.diameter == pytest.approx(flaw["diameter_mm"], rel=0.15, abs=1)


@pytest.mark.parametrize("name", ["expected1", "Simulation_Data100"])
def test_sound_finite_element_plates_pass(recordings, name):
    assert pn.inspect(recordings / "pythermondt" / f"{name}.hdf5").passed


def test_the_depth_of_a_finite_element_flaw(recordings):
    path = recordings / "pythermondt" / "example-data0.hdf5"
    (found,) = pn.inspect(path, diffusivity=4.47e-7).indications
    assert found.depth == pytest.approx(0.868e-3, rel=0.25)


def test_the_inserts_of_a_real_plate_that_was_filmed_as_it_cooled(recordings):
    """The places are model-labelled."""
    verdict = pn.inspect(recordings / "cfrp_cooling" / "cooling.h5", fps=1)
    numbers = verdict.labels[[22, 97, 151], [59, 106, 154]]
    assert len(np.unique(numbers[numbers > 0])) == 3
    assert all(verdict.indications[number - 1].contrast > 0 for number in numbers)


def test_ribbed_parts_against_good_ones(recordings):
    folder = recordings.parent / "parts"
    golden = pn.teach(sorted(folder.glob("ribbed-good-*.h5")), **TIMING)
    assert pn.inspect(folder / "ribbed-sound.h5", **TIMING, golden=golden).passed
    truth = json.loads((folder / "truth.json").read_text())["ribbed-flawed"]
    found = pn.inspect(folder / "ribbed-flawed.h5", **TIMING, golden=golden).indications
    places = np.add(
        sorted((each["y"], each["x"]) for each in truth["flaws"]), truth["rig"]["shift"]
    )
    np.testing.assert_allclose(sorted((each.y, each.x) for each in found), places, atol=1)
