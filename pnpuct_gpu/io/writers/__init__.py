"""Writing files, which get their names only when they are whole."""
