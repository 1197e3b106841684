"""Modules and names that have moved. When one moves again or goes, change its line in the table."""

import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.moved import CONTENTS, EMPTIED_PACKAGES, MODULES, NAMES


def module(below):
    return import_module(f"pnpuct_gpu.{below}")


@pytest.mark.parametrize("old", [old for old in MODULES if ".cuda." not in old])
def test_an_old_path_gives_the_module_itself(old):
    found = module(old)
    assert found is module(MODULES[old])
    assert found.__name__ == found.__spec__.name == f"pnpuct_gpu.{MODULES[old]}"


def test_no_old_path_hides_a_module_of_today():
    root = Path(pn.__file__).parent

    def exists(below):
        path = root / below.replace(".", "/")
        return path.with_suffix(".py").exists() or (path / "__init__.py").exists()

    assert list(filter(exists, [*MODULES, *EMPTIED_PACKAGES])) == []
    assert all(map(exists, [*MODULES.values(), *NAMES, *CONTENTS, *CONTENTS.values()]))


@pytest.mark.parametrize("home", NAMES)
def test_old_names(home):
    for name in NAMES[home]:
        assert callable(getattr(module(home), name))
    assert not hasattr(module(home), "never_there")


def test_a_program_of_the_last_release():
    program = """
import sys
import pnpuct_gpu.plan.methods
assert not {"numba", "h5py", "pnpuct_gpu.pipeline"} & set(sys.modules)
import pnpuct_gpu as pn
from pnpuct_gpu.prepare.checks import warming
assert "pnpuct_gpu.prepare.checks.heating" not in sys.modules
from pnpuct_gpu.engine import tiling
from pnpuct_gpu.engine.identity import source_identity
from pnpuct_gpu.io.result import open_result
from pnpuct_gpu.live.take import Take
from pnpuct_gpu.planning.design.materials import Entry
from pnpuct_gpu.prepare.pixels import SATURATED, repair_pixels
assert open_result is pn.open_result
assert pnpuct_gpu.plan.methods.METHODS == ("matched", "cyclic", "lstsq")
print(tiling.__name__, Take.__name__, Entry.__name__, SATURATED)
"""
    said = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert said.split() == ["pnpuct_gpu.parallel.tiling", "PartRecording", "ListedMaterial", "8"]


def test_an_old_pickle_finds_its_class():
    assert pickle.loads(b"cpnpuct_gpu.plan.model\nPlan\n.") is module("operators.model").Plan


def test_what_never_existed_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        module("engine.never_there")
