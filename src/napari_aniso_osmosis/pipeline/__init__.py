"""Check the input, split it into windows, solve those, and put the result together."""
