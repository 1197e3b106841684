from tests.support.cuda_standin import cupy, standin  # noqa: F401
