"""From an experiment and some steps to results, with their reports and records."""
