"""The probability of detection against a flaw's size, and the rate of false calls."""
