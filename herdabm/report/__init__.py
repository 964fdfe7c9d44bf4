"""What reports are built of: the page, the model's band, and the house `theme`. Not public."""

from ._band import VERDICT_TONES, Band
from ._page import Page

__all__ = ["VERDICT_TONES", "Band", "Page"]
