"""Where the part is, and how much of it was seen."""
