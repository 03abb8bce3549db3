"""Qt plumbing, with no notion of a shadow."""
