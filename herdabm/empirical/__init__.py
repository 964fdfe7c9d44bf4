"""The model against real returns."""
