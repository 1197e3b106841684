"""What can be said of a region that was found: its outline, contrast and depth."""
