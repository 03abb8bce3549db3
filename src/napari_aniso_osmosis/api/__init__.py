"""The public calls: a file for each kind, which turns its arguments into a step."""
