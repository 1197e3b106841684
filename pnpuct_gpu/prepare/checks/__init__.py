"""Comparing a sample of a recording's pixels with the heating that is said to have been played."""
