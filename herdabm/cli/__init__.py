"""The command line: a thin layer over the library, with one module for each command."""

from ._main import main

__all__ = ["main"]
