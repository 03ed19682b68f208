"""From a network's description to the parameters of its nodes."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bittide.errors import InputError
from bittide.layout import Layout
from bittide.network import Indices, Network
from bittide.registers import COUNTER_BITS, OCCUPANCY_FRACTION
from bittide.settings import Scale, ppm_span, quantum, settings, synthesiser_step
from bittide.sizing import size
from bittide.theory.dynamics import integral_gain

from .clocks import Clocks
from .control.oscillators import Oscillator, PhaseAccumulator, PhaseStepper, SynthesiserStepper
from .link.buffer import CROSSING_CYCLES
from .link.centring import BAND, REACTION_CYCLES
from .link.channel import ChannelDesign
from .node import Node, NodeDesign
from .timing import sampling

__all__: list[str] = []

_UNKNOWN_PPM = 100.0
"""What an ordinary crystal may be off by."""
_DEPTHS = 16, 256
"""Start-up centres a buffer after the swing, so no default need be deeper than a block RAM."""
_MIN_COUNTER_BITS = 14
_COUNTER_HEADROOM = 16
"""The gain is a register, so the counters allow for a much lower one than the file has."""
_MIN_BAND = 0.125
_GAIN_PRECISION = 16
"""Bits of its register that the file's gain fills. That leaves room for 128 times as much."""


def make_node(
    network: Network,
    name: str,
    clocks: Clocks,
    *,
    rx_domains: Mapping[int, str] | None = None,
    check_pattern: bool = False,
) -> Node:
    """The node called `name`, to put in a design of your own.

    `rx_domains` names the clock domain of each incoming link, by its position among the node's,
    whose frames do not arrive in `sync`.
    """
    layout, node, domains = Layout(network), node_index(network, name), rx_domains or {}
    (made,) = make_nodes(
        layout,
        [node],
        clocks,
        domain_of=lambda link: domains.get(layout.incoming[node].index(link), "sync"),
        check_pattern=check_pattern,
    )
    return made


def node_index(network: Network, name: str) -> int:
    if name not in network.names:
        nearest = difflib.get_close_matches(name, list(network.names), n=1, cutoff=0)
        raise InputError(f'there is no node "{name}".\nDid you mean "{nearest[0]}"?')
    return network.names.index(name)


def make_nodes(
    layout: Layout,
    nodes: list[int],
    clocks: Clocks,
    *,
    domain_of: Callable[[int], str],
    check_pattern: bool,
) -> list[Node]:
    """Several nodes of one board. `domain_of` gives the domain that a link's frames arrive in."""
    network = layout.network
    clock = clocks.node_hz or clocks.system_hz
    oscillators = {node: _oscillator(network, clock, clocks.phase_step) for node in nodes}
    swings = _swings(network)
    reach = _COUNTER_HEADROOM * (
        swings.max(initial=0) + np.abs(network.initial_offset).max(initial=0)
    )
    counter_bits = min(max(_MIN_COUNTER_BITS, int(reach).bit_length() + 3), COUNTER_BITS)
    scales = {
        node: _scale(network, clock, oscillators[node], len(layout.incoming[node]), counter_bits)
        for node in nodes
    }
    defaults = settings(layout, scales)
    if layout.cables:
        # Boards that start by themselves share no instant for an initial offset to refer to.
        defaults = {
            node: replace(each, occupancy=(0,) * len(each.occupancy))
            for node, each in defaults.items()
        }

    def channel(link: int) -> ChannelDesign:
        domain = domain_of(link)
        # A writer in another domain learns late that frames have left, which costs it room.
        unseen = 0 if domain == "sync" else math.ceil(CROSSING_CYCLES * network.frequency / clock)
        depth = network.depth or 1 << math.ceil(math.log2(np.clip(swings[link], *_DEPTHS)))
        if (depth - unseen) // 2 <= BAND:
            raise InputError(
                f"a depth of {depth} leaves {network.link_name(link)} no room to move, since "
                f"{unseen} frames are always crossing between its clocks.\nDouble `depth`."
            )
        centre = (depth - unseen + 1) // 2
        return ChannelDesign(
            depth=depth,
            centre=centre,
            threshold=max(1, centre - round(REACTION_CYCLES * network.frequency / clock)),
            domain=domain,
            identity=link * (link in layout.sender),
            identity_bits=(network.link_count - 1).bit_length() * (link in layout.sender),
        )

    designs = {
        node: NodeDesign(
            width=network.width,
            incoming=tuple(channel(link) for link in layout.incoming[node]),
            outgoing=tuple(link if link in layout.sender else 0 for link in layout.outgoing[node]),
            nodes=network.node_count,
            controller=network.controller.kind,
            scale=scales[node],
            settings=defaults[node],
        )
        for node in nodes
    }
    return [Node(designs[node], oscillators[node], check_pattern=check_pattern) for node in nodes]


def _oscillator(network: Network, clock: float, phase_step: float | None) -> Oscillator:
    frequency, oscillator = network.frequency, network.oscillator
    if oscillator.kind == "accumulator":
        return PhaseAccumulator(frequency=frequency, clock=clock)
    if oscillator.kind == "synthesiser":
        step_ppm = synthesiser_step(network)
        return SynthesiserStepper(frequency=frequency, clock=clock, step_ppm=step_ppm)
    if phase_step is None:
        raise ValueError("The PLL oscillator needs clocks with a `phase_step`")
    return PhaseStepper(frequency=frequency, clock=clock, phase_step=phase_step)


def _scale(
    network: Network, clock: float, oscillator: Oscillator, links: int, counter_bits: int
) -> Scale:
    timing = sampling(network, clock)
    # The band must clear the noise of the summed samples, and the oscillator's own steps.
    noise = 1.25 * links * quantum(network, clock, timing.window) + oscillator.step / network.gain
    whole, seconds = oscillator.step * 2**OCCUPANCY_FRACTION, timing.period / clock
    return Scale(
        step=oscillator.step,
        steer_bits=len(oscillator.steer),
        counter_bits=counter_bits,
        clock=clock,
        window=timing.window,
        period=timing.period,
        band=2.0 ** math.ceil(math.log2(max(_MIN_BAND, noise))),
        gain_unit=_unit(whole, network.gain),
        integral_unit=_unit(whole / seconds, integral_gain(network)),
    )


def _unit(whole: float, gain: float) -> float:
    """`whole` times the power of two that suits a register for this gain."""
    return whole * 2.0 ** (math.floor(math.log2(gain / whole)) - _GAIN_PRECISION) if gain else whole


def _swings(network: Network) -> Indices:
    """Per link, the depth that would hold its whole swing, for oscillators as bad as the file's."""
    low, high = ppm_span(network)
    return size(network, max(-low, high, _UNKNOWN_PPM if np.isnan(network.ppm).any() else 0)).depth
