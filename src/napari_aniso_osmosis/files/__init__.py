"""Read and write images with their axes, pixel size and settings."""
