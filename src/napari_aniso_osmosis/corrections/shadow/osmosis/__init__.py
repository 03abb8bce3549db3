"""The osmosis model: stencil, pixel pairs, operator and texture."""
