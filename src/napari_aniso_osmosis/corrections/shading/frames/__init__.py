"""The fields that the frames of an experiment share."""
