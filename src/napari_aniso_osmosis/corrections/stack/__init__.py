"""A gain for each plane of a stack that fades or flickers."""
