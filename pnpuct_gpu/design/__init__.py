"""Planning a measurement, and comparing excitations on simulated samples."""
