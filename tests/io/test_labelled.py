"""xarray in gives xarray out, by the dimensions' names."""

from itertools import permutations

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pnpuct_gpu as pn
from pnpuct_gpu import analysis
from pnpuct_gpu.simulate import Flaw
from tests.support.parts import CODE, START, assert_finds, frames_of
from tests.support.responses import EXCITATION, TIMES

FLAW = Flaw(12, 28, 8, 0.7e-3)
FRAMES = frames_of([FLAW], image=(40, 40))  # square, so that no shape betrays swapped axes
RESPONSE = pn.compress(FRAMES, EXCITATION, "lstsq", start=START)
MILLIMETRES = {"y": 0.5 * np.arange(40), "x": 7 + 0.5 * np.arange(40)}
ORDERS = pytest.mark.parametrize("order", list(permutations(("time", "y", "x"))), ids="-".join)
MASK = np.zeros((40, 40), np.uint8)
MASK[:6, 20:] = 1
SOUND, FLAWED = np.s_[0:20, 0:12], np.s_[10:14, 26:30]


def labelled(values):
    coordinates = {"time": ("time", np.arange(len(values)) / 5, {"units": "s"})} | MILLIMETRES
    return xr.DataArray(values, coordinates, ("time", "y", "x"), attrs={"units": "counts"})


# Each call, the frames that it takes, and the first dimension and the units of what it gives.
CALLS = {
    "compress": (lambda a: pn.compress(a, EXCITATION, start=START), FRAMES, "time", "counts"),
    "preview": (lambda a: pn.preview(a, EXCITATION, start=START), FRAMES, "time", "counts"),
    "process": (lambda a: pn.process(a, **CODE).response, FRAMES, "time", "counts"),
    "dc": (lambda a: pn.dc_coefficients(a, EXCITATION, START), FRAMES, "exponent", "counts"),
    "contrast": (lambda a: analysis.contrast(a, FLAWED, mask=MASK), RESPONSE, "time", "counts"),
    "cnr": (lambda a: analysis.contrast_to_noise(a, FLAWED, SOUND), RESPONSE, "time", "1"),
    "average": (lambda a: analysis.moving_average(a, 3), RESPONSE, "time", "counts"),
    "peak": (lambda a: analysis.peak(a, TIMES).delay, RESPONSE, "y", "s"),
    "phase": (lambda a: analysis.pulsed_phase(a, TIMES).phase, RESPONSE, "frequency", "rad"),
    "time-phase": (analysis.time_phase, RESPONSE, "time", "rad"),
    "components": (
        lambda a: analysis.principal_components(a, 1, mask=MASK).images,
        RESPONSE,
        "component",
        "counts",
    ),
    "tsr": (lambda a: analysis.signal_reconstruction(a, TIMES, 1).first, RESPONSE, "tsr_time", "1"),
}


@ORDERS
@pytest.mark.parametrize("name", CALLS)
def test_any_order_gives_what_the_plain_array_does(name, order):
    call, values, first, units = CALLS[name]
    stored = labelled(values).transpose(*order)
    given, expected = call(stored.copy(data=np.ascontiguousarray(stored))), call(values)
    assert_allclose(given, expected, rtol=1e-3, atol=2e-3 * np.abs(expected).max())
    assert (given.dims[0], given.attrs["units"]) == (first, units)
    assert first in given.coords
    if given.ndim > 1:
        assert given.dims[-2:] == ("y", "x")
        assert_array_equal(given.x, MILLIMETRES["x"])


@ORDERS
def test_verdicts_and_masks_go_by_name_too(order):
    image = [name for name in order if name != "time"]
    mask = xr.DataArray(MASK, dims=("y", "x")).transpose(*image)
    response = labelled(RESPONSE).transpose(*order)
    verdict = analysis.inspect_response(response, TIMES, 1, mask=mask)
    assert_finds(verdict, [FLAW])
    assert np.isnan(verdict.score[2, 30])
    assert np.isfinite(verdict.score[30, 2])
    assert_allclose(analysis.contrast(response, mask > 0), analysis.contrast(RESPONSE, MASK > 0))
    one = analysis.contrast_to_noise(response.isel(time=15), FLAWED, SOUND)
    assert one == pytest.approx(analysis.contrast_to_noise(RESPONSE[15], FLAWED, SOUND))


def test_the_time_coordinate_gives_the_frame_rate_and_a_region_its_coordinates():
    frames = labelled(FRAMES).rename(time="t", y="row", x="column").transpose("column", "t", "row")
    result = pn.process(frames, code="ls31-", t_bit=1, start=START, roi=np.s_[2:, 4:])
    assert result.response.dims == ("t", "row", "column")
    assert_array_equal(result.response.column, MILLIMETRES["x"][4:])
    assert_allclose(result.response.t, TIMES)
    assert_finds(result.inspect(), [FLAW])


def test_names_that_do_not_say_which_is_time_are_refused():
    frames = xr.DataArray(FRAMES, dims=("a", "b", "c"))
    for call in (CALLS["compress"][0], CALLS["process"][0], analysis.time_phase):
        with pytest.raises(pn.InputError, match="do not say which one is time"):
            call(frames)


def test_a_result_as_an_xarray_and_back():
    result = pn.process(FRAMES, **CODE, roi=np.s_[2:, 4:], method="lstsq")
    array = result.to_xarray()
    assert_allclose(array.sel(y=12, x=28, time=3), RESPONSE[15, 12, 28], atol=1e-2)
    assert (array.time.units, array.y.units, array.quality_ok) == ("s", "pixel", 1)
    assert_finds(pn.inspect(array.sel(x=slice(8, None)).transpose("x", "y", "time")), [FLAW])
    for changed, words in ((array[:, ::-1], "side by side"), (array.drop_vars("mask"), "mask")):
        with pytest.raises(pn.InputError, match=words):
            pn.inspect(changed)
