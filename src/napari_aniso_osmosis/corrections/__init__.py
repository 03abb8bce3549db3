"""One folder for each kind of correction. No kind imports another."""
