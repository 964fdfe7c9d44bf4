"""File layouts."""
