"""One flat field for all the frames of an experiment."""
