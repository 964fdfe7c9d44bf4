"""Speed and memory, beside the peers in the same run. `make bench` runs them all."""
