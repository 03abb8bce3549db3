"""Find the edge of a shadow: from a click inside it, or from a stroke near it."""
