"""The conformance suite: on the stand-in, under the address sanitizer, and on a real device."""

from functools import partial

import pytest

import pnpuct_gpu as pn
from tests.support.conformance import BackendConformance
from tests.support.cuda_helpers import real_cupy
from tests.support.cuda_standin import installed


@pytest.fixture(scope="class")
def shared_standin():
    with installed() as machine:
        yield machine


class TestStandIn(BackendConformance):
    @pytest.fixture(params=["direct", "fft"])
    def compress(self, request, shared_standin):
        return partial(pn.compress, backend="cuda", route=request.param)


@pytest.mark.gpu
class TestDevice(BackendConformance):
    @pytest.fixture(params=["direct", "fft"])
    def compress(self, request):
        real_cupy()
        return partial(pn.compress, backend="cuda", route=request.param)
