"""The page that every report is built on, and `theme`, the house style of figures. Not public."""

from ._page import Page

__all__ = ["Page"]
