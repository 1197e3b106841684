"""Explicit float32 and 16-bit vectors for kernels.

These are only names, so that a kernel's module loads without Numba. `vectors` defines them.
"""

from pnpuct_gpu.backends.cpu.compiler.jit import VectorOperation

LINE = 16  # float32 lanes in a cache line
HALF = 32  # lanes of half a strip: several such vectors fit the registers of AVX2

as_floats = VectorOperation("as_floats")
copy = VectorOperation("copy")
fence = VectorOperation("fence")
higher = VectorOperation("higher")
highest = VectorOperation("highest")
item = VectorOperation("item")
less_offsets = VectorOperation("less_offsets")
load = VectorOperation("load")
load_count_difference = VectorOperation("load_count_difference")
load_difference = VectorOperation("load_difference")
load_narrowed = VectorOperation("load_narrowed")
load_summands = VectorOperation("load_summands")
lower = VectorOperation("lower")
lowest = VectorOperation("lowest")
prefetch = VectorOperation("prefetch")
store = VectorOperation("store")
stream = VectorOperation("stream")
where_equal = VectorOperation("where_equal")
zeros = VectorOperation("zeros")
