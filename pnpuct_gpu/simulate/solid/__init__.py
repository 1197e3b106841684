"""Parts in three dimensions, filmed on imperfect rigs."""
