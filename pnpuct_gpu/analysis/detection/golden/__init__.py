"""Comparing a part with good ones of its kind."""
