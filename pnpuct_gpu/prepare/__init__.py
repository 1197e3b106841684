"""From a recording as it was saved to checked frames on the grid of its code."""

from pnpuct_gpu.names import loaded_on_use

_HOMES = {"check_recording": "prepare.checking", "repair_pixels": "prepare.pixels.mask"}
__all__ = ["check_recording", "repair_pixels"]
__getattr__ = loaded_on_use(__name__, _HOMES)
