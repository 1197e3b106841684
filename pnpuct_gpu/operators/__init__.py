"""The mathematics: an excitation and a method make a small plan, in float64."""
