"""The keys that say how nodes are built: their controller, oscillator, links and buffers."""

from dataclasses import replace
from functools import partial

from ..network import Controller, Network, Oscillator
from .entry import FLAGS, Entry
from .toml import Document
from .units import FREQUENCY, INTEGRAL_GAIN, PPM, TIME, Quantity


def apply_settings(network: Network, document: Document) -> Network:
    top = document.top
    values = top.plain("width", "depth", "logical_latency") | top.texts("transport")
    values["controller"] = _part(
        Controller,
        document.table("controller"),
        "sample_period",
        "delay",
        integral_gain=INTEGRAL_GAIN,
    )
    values["oscillator"] = _part(
        Oscillator, document.table("oscillator"), step_ppm=PPM, crystal=FREQUENCY
    )
    values |= top.quantities(wait=TIME)
    values["precise_time"] = top.flag("precise_time", False)
    if "application" in top:
        is_flag = str(top.values["application"]).strip().casefold() in FLAGS
        read = partial(top.flag, default=False) if is_flag else top.text
        values["application"] = read("application")
    if "drift" in top:
        values["drift"] = top.spread("drift")
    with top.checking():
        return replace(network, **values)


def _part(kind: type, entry: Entry, *counts: str, **quantities: Quantity) -> object:
    entry.allow(("kind", *quantities, *counts))
    with entry.checking():
        return kind(**entry.texts("kind"), **entry.plain(*counts), **entry.quantities(**quantities))
