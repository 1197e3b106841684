"""How frames reach the device, and results the host."""
