"""The direction of the image's structures."""
