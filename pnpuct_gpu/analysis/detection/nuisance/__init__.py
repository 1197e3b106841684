"""What a sound part and its rig show, and must not be taken for a flaw."""
