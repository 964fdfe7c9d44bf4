"""Individual agents."""
