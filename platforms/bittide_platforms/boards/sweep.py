"""Sorts every iCE40, ECP5 and Gowin platform that is bundled, without running a tool."""

from bittide.errors import InputError

from . import board_type
from .catalogue import canonical_name, listings
from .classes import bundled_classes
from .model import BoardType


def sweep() -> tuple[list[BoardType], dict[str, str]]:
    """The types that build as they stand, short names first, and why each other one does not."""
    swept = [name for name, platform in bundled_classes().items() if _of_our_families(platform)]
    usable, unusable = [], {}
    for name in dict.fromkeys([*listings(), *map(canonical_name, swept)]):
        try:
            usable.append(board_type(name))
        except InputError as error:
            unusable[name] = str(error)
    return usable, unusable


def _of_our_families(platform: type) -> bool:
    from amaranth.vendor import GowinPlatform, SiliconBluePlatform

    is_ecp5 = str(getattr(platform, "device", "")).startswith(("LFE5", "LAE5"))
    return is_ecp5 or issubclass(platform, GowinPlatform | SiliconBluePlatform)
