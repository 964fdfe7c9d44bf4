"""Real prices beside the model: the work behind ``herdabm analyze``."""
