"""Bad pixels: the statistics of each pixel, the mask, and repair."""
