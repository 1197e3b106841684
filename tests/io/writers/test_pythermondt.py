import json

import h5py
import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu import open_result
from pnpuct_gpu.io.writers import pythermondt
from tests.support.cubes import SMALL_FLAGS, heated_cube
from tests.support.recording_files import write_hdf5


@pytest.fixture
def result(pnpuct, tmp_path):
    write_hdf5(tmp_path / "run.h5", heated_cube() / 100, attributes={"units": "°C"})
    pnpuct("process", tmp_path / "run.h5", "-o", tmp_path / "out.h5", *SMALL_FLAGS).assert_ok()
    return open_result(tmp_path / "out.h5")


@pytest.mark.parametrize("pixels", [3, 16, 1000])
def test_the_container_holds_the_response_with_time_last(result, tmp_path, monkeypatch, pixels):
    response, read, sizes = result.response[:], result.response.read, []
    monkeypatch.setattr(pythermondt, "_BLOCK_BYTES", pixels * 4 * 33)
    result.response.read = lambda *box: sizes.append(read(*box)[0].size) or read(*box)
    pythermondt.export_pythermondt(result, tmp_path / "pulse.hdf5")
    assert max(sizes) <= pixels
    with h5py.File(tmp_path / "pulse.hdf5") as file:
        np.testing.assert_array_equal(file["Data/Tdata"], response.transpose(1, 2, 0))
        assert file["MetaData/ExcitationSignal"][:].tolist() == [1] * 3 + [0] * 30
        assert json.loads(file["MetaData"].attrs["PulseCompression"])["method"] == "matched"
    again = pn.open_recording(tmp_path / "pulse.hdf5")
    assert (again.format, again.units, again.fps) == ("pyThermoNDT container", "K", 3)
    np.testing.assert_array_equal(again.frames[:], response)
    np.testing.assert_array_equal(again.times, result.times)


def test_it_has_the_datasets_and_units_of_a_real_container(result, tmp_path, recordings):
    pythermondt.export_pythermondt(result, tmp_path / "pulse.hdf5")
    real_path = recordings / "pythermondt/expected1.hdf5"
    with h5py.File(real_path) as real, h5py.File(tmp_path / "pulse.hdf5") as ours:
        for name in (f"{group}/{member}" for group in real for member in real[group]):
            like = "MetaData/LookUpTable" if name == "Data/Tdata" else name  # already in kelvin
            assert json.loads(ours[name].attrs["Unit"]) == json.loads(real[like].attrs["Unit"])


def test_nothing_is_replaced_unasked(result, tmp_path):
    with pytest.raises(pn.InputError, match="already exists"):
        pythermondt.export_pythermondt(result, tmp_path / "run.h5")
    with pytest.raises(pn.InputError, match="is the input"):
        pythermondt.export_pythermondt(result, result.path, overwrite=True)
