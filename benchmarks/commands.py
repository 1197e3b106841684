"""Running the program as a user does."""

import subprocess

import numpy as np

from tests.support.files import PNPUCT

MEASUREMENT = ["--code", "ls31-", "--t-bit", "1", "--fps", "40"]


def back_free_memory():
    """A virtual machine may give free pages to its host, and whoever touches them first waits.

    That made a baseline up to five times as slow, if its turn came after a pause.
    """
    np.ones(2 * 10**9, np.uint8)


def peak_memory(*arguments, status=0):
    """The command's peak resident bytes; for workers, the largest process's."""
    with subprocess.Popen([*PNPUCT, *map(str, arguments)], stdout=subprocess.DEVNULL) as command:
        peak = 0
        while True:
            # The rusage of a child starts at its parent's size, so the kernel's own mark is read.
            with open(f"/proc/{command.pid}/status") as file:  # noqa: PTH123
                marks = [int(line.split()[1]) for line in file if line.startswith("VmHWM")]
            peak = max([peak, *marks])
            try:
                assert command.wait(0.05) == status
                return 1024 * peak
            except subprocess.TimeoutExpired:
                continue
