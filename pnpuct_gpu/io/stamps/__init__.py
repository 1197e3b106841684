"""Clocks as programs and people write them: in arrays, titles, names and tables."""
