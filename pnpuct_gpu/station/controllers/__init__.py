"""One handshake with a line's controller, and the protocols that carry it."""
