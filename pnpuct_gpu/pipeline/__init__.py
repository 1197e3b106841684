"""The order of the steps from frames to a verdict, their settings, and the `Result`."""
