"""Object storage and other file systems that fsspec reaches, by URL."""
