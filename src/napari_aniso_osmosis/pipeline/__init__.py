"""The one way from an estimate of the light to a reviewed result."""
