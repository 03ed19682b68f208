"""What is fixed about one node's precise time. Times are in its units."""

from collections.abc import Sequence
from dataclasses import dataclass

from bittide.errors import InputError
from bittide.network.layout import Layout
from bittide.precise import fraction_bits, measuring_links, time_unit
from bittide.rounds import most_links

from ..interfaces import TimeFormat

_RECEIVING_CYCLES = 3
"""By which a node's own cycles on the way in outnumber those on the way out, as a meter sees it."""


@dataclass(frozen=True)
class Measurement:
    """One incoming link that has a way back.

    Attributes:
        page: The place of that way back among its own node's incoming links.
        skew: What this end must add to its measurement, for the two directions to weigh alike.
    """

    page: int
    skew: int


@dataclass(frozen=True, kw_only=True)
class PreciseDesign:
    """`links` has None for an incoming link that cannot measure. `pages` is for any node's."""

    format: TimeFormat
    links: tuple[Measurement | None, ...]
    pages: int


def time_format(layout: Layout, clock: float) -> TimeFormat | None:
    """For a node on a clock of so many hertz, if its network has the precise time."""
    network = layout.network
    if not network.precise_time:
        return None
    return TimeFormat(fraction_bits(network), time_unit(network), 1 / clock)


def precise_design(
    layout: Layout, node: int, clock: float, skews: Sequence[float]
) -> PreciseDesign | None:
    """`skews` has, for each incoming link, the `skew` of its `Arrival`."""
    if (form := time_format(layout, clock)) is None:
        return None
    if form.unit > form.cycle / 2:
        raise InputError(
            "`frequency` is too low for the precise time, whose unit must be under half a cycle.\n"
            f"Raise it to {2.01 * form.unit * clock / form.localtick:,.0f} Hz or more."
        )
    network, pairs = layout.network, measuring_links(layout)
    links: list[Measurement | None] = []
    for link, cycles in zip(layout.incoming[node], skews, strict=True):
        if (back := pairs.get(link)) is None:
            links.append(None)
            continue
        # Each end takes half of what the file says the directions differ by.
        stated = (network.asymmetries.get(link, 0) - network.asymmetries.get(back, 0)) / 2
        seconds = (cycles + _RECEIVING_CYCLES) / clock + stated
        place = layout.incoming[network.source[link]].index(back)
        links.append(Measurement(place, round(seconds / form.unit)))
    return PreciseDesign(format=form, links=tuple(links), pages=most_links(network))
