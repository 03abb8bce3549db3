"""An image as planes and channels, read and written block by block."""
