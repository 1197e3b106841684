"""The figures that one pass over the frames gathers of each pixel."""

GROUP = 4  # frames
# The least and the greatest value; the greatest that a whole group of frames holds; the summed
# squares of the steps from one group's mean to the next; the same of the difference between those
# steps and the right-hand neighbour's (NaN without one); and the number of steps.
LOW, HIGH, HELD, ENERGY, DISCORD, STEPS = range(6)
# While the pass lasts, the last group's mean stands in the place of the count. Sums follow it.
LEVEL, SUMS = STEPS, STEPS + 1
