"""What all corrections share: the experiment, its light, settings and findings."""
