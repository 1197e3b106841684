"""The figures that one pass over the frames gathers of each pixel."""

import numpy as np
from numpy.typing import NDArray

GROUP = 4  # frames
# The least and the greatest value; the greatest that a whole group of frames holds (the CPU ignores
# the lowest of a 16-bit type); the summed squares of the steps from one group's mean to the next;
# the same of the difference between those steps and the right-hand neighbour's (NaN without one);
# and the number of steps.
LOW, HIGH, HELD, ENERGY, DISCORD, STEPS = range(6)
# While the CPU's pass lasts, the first three are kept in the samples' own type. The others are rows
# of float32, made of the groups' sums and not their means; the last group's sum follows them.
SUMMED_ENERGY, SUMMED_DISCORD, LAST_SUM = range(3)


def finish_statistics(statistics: NDArray[np.float32], frames: int) -> None:
    """In place, of (statistics, y, x) images that were made of the groups' sums."""
    statistics[ENERGY : DISCORD + 1] *= np.float32(1 / GROUP**2)
    statistics[DISCORD, :, -1] = np.nan
    statistics[STEPS] = -(-frames // GROUP)
