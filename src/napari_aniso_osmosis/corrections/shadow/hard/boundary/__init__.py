"""From the mask that a user has to the band that the model needs."""
