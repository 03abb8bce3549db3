"""What a pixel value says about the light."""
