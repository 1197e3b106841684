"""From the camera's stream to the frames of each part."""
