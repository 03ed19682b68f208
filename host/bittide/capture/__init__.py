"""Taking the words of channels from a running network into NumPy, without disturbing it."""

from .archive import save
from .session import Capture, capture
from .track import Words

__all__ = ["Capture", "Words", "capture", "save"]
