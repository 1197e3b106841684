from functools import partial
from itertools import product

import pytest

import pnpuct_gpu as pn
from tests.support.conformance import BackendConformance


class TestHostBackends(BackendConformance):
    @pytest.fixture(
        params=[("reference", "auto"), *product(("cpu", "numpy"), ("direct", "fft"))], ids="-".join
    )
    def compress(self, request):
        backend, route = request.param
        return partial(pn.compress, backend=backend, route=route)
