"""From layers to arrays, and from results back to layers."""
