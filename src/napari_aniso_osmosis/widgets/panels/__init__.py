"""The panels that users see."""
