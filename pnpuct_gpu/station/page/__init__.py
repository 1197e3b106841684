"""The read-only page at which an operator aims the camera and follows the shift."""
