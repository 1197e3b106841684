import numpy as np
import pytest

import pnpuct_gpu as pn

PLAIN = ["--fps", 4, "--lead-in", 3, "--samples-per-frame", 2]


@pytest.mark.parametrize(
    "name", ["flash", "pulse", "step", "lockin", "barker13", "golay16", "chirp", "nlchirp"]
)
def test_every_shot_is_exported_as_it_is_simulated(pnpuct, tmp_path, name):
    flags = ["--excitation", name, *PLAIN, "--json"]
    said = pnpuct("waveform", "-o", tmp_path / "play.npy", *flags).assert_ok().json
    paths = [said[key] for key in ("output", "second") if key in said]
    for path, half in zip(paths, pn.shot(name, 4).halves(), strict=True):
        _, heat, trigger = np.load(path).T
        np.testing.assert_array_equal(heat[trigger > 0], np.pad(half.frame_levels(), (3, 2)))
        assert heat[-1] == 0


def test_an_on_off_heater_takes_binary_shots_only(pnpuct, tmp_path):
    flags = ["waveform", "-o", tmp_path / "play.csv", "--on-off", *PLAIN, "--excitation"]
    pnpuct(*flags, "chirp").assert_refused("--dimmable")
    pnpuct(*flags, "barker13", "--code", "ls31-").assert_refused("leave out --code")
    pnpuct(*flags, "barker13").assert_ok()
