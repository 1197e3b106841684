import pytest

from tests.support.cuda_helpers import real_cupy
from tests.support.cuda_standin import installed, standin  # noqa: F401


@pytest.fixture(params=["stand-in", pytest.param("device", marks=pytest.mark.gpu)])
def cupy(request):
    """For tests that need no look inside the stand-in, and so also run on a real device."""
    if request.param == "device":
        yield real_cupy()
        return
    with installed():
        import cupy

        yield cupy
