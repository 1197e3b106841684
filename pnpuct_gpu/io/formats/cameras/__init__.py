"""The camera makers' own formats."""
