"""From a network's description to the parameters of its nodes."""

import difflib
import math
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace

import numpy as np
from amaranth import Module, Value
from amaranth.lib import wiring

from bittide.errors import InputError
from bittide.latencies.plan import REACTION_CYCLES, LatencyPlan, plan_latencies
from bittide.network import Indices, Network
from bittide.network.layout import CableEnd, Layout
from bittide.registers import COUNTER_BITS, OCCUPANCY_FRACTION
from bittide.settings import (
    Scale,
    first_steady_state,
    ppm_span,
    reading_noise,
    settings,
)
from bittide.sizing import swing_depth
from bittide.theory.dynamics import integral_gain

from .channels.switch import channels_at, switch_design
from .clocks import Clocks
from .control.laws import law_gateware
from .fixed.design import fit_design, pulse_bits
from .interfaces import PayloadSignature
from .link.buffer import CROSSING_CYCLES
from .link.incoming import LinkDesign
from .link.states import BAND
from .node import Node, NodeDesign
from .oscillators import oscillator_gateware
from .oscillators.base import TickSource
from .precise.design import precise_design, time_format
from .supervisor.design import SupervisorDesign, supervisor_design
from .timing import sampling
from .transports import transport_gateware
from .transports.base import PortDesign

_UNKNOWN_PPM = 100.0
"""What an ordinary crystal may be off by."""
_DEPTHS = 16, 256
"""Start-up centres a buffer after the swing, so no default need be deeper than a block RAM."""
_MIN_COUNTER_BITS = 14
_COUNTER_HEADROOM = 16
"""The gain is a register, so the counters allow for a much lower one than the file has."""
_MIN_BAND = 0.125
_BAND_MARGIN = 4 / 3
"""Start-up rounds to quarters of the band, so noise is sure to pass only within three quarters."""
_GAIN_PRECISION = 16
"""Bits of its register that the file's gain fills. That leaves room for 128 times as much."""


@dataclass(frozen=True)
class Arrival:
    """How the frames of one link reach a node. Whoever joins the node to the link states it.

    Attributes:
        domain: The clock domain that they arrive in.
        jitter: Frames by which one may be later than another, against the sender's phase. A tick
            waits for an edge of the sender's clock. Where that is not the receiver's clock, the
            wait drifts too slowly for a window to average it away. The default allows for any
            sender, since no clock is slower than its frames.
        skew: Cycles by which this end of the transport takes longer to receive than to send.
    """

    domain: str = "sync"
    jitter: float = 1.0
    skew: float = 0.0

    @classmethod
    def by_cable(cls, layout: Layout, end: CableEnd, port: object = None) -> "Arrival":
        """Through a `port`, from a sender on any clock that its transport can run on."""
        network = layout.network
        assert end.receives is not None
        slowest = transport_gateware(end.transport).minimum_clock(
            network.frame_width, network.frequency
        )
        jitter = layout.transport(end.receives).jitter(network.frequency, slowest)
        return cls(jitter=jitter, skew=getattr(port, "skew", 0.0))


def make_port(network: Network, end: CableEnd, clocks: Clocks) -> wiring.Component:
    """The gateware of one end of a cable. See `TransportGateware.port`."""
    design = PortDesign(
        width=network.frame_width,
        frequency=network.frequency,
        clock=clocks.of_nodes,
        sends=end.sends is not None,
        receives=end.receives is not None,
        fingerprint=Layout(network).fingerprint,
        near=end.socket,
        far=end.far,
    )
    return transport_gateware(end.transport).port(design)


def connect_port(
    m: Module,
    layout: Layout,
    end: CableEnd,
    port: wiring.Component,
    node: Node,
    extra_bit: Value | None = None,
) -> None:
    if end.sends is not None:
        wiring.connect(m, node.tx[layout.outgoing[end.node].index(end.sends)], port.tx)
        if extra_bit is not None:
            m.d.comb += port.tx.frame.beacon.eq(extra_bit)
    if end.receives is not None:
        place = layout.incoming[end.node].index(end.receives)
        wiring.connect(m, port.rx, node.rx[place])
        if "status" in port.signature.members:
            m.d.comb += node.port_status[place].eq(port.status)
        if "damaged" in port.signature.members:
            m.d.comb += node.port_damage[place].eq(port.damaged)


def make_node(
    network: Network,
    name: str,
    clocks: Clocks,
    *,
    rx_domains: Mapping[int, str] | None = None,
    check_pattern: bool = False,
    byte_select: bool = False,
) -> Node:
    """The node called `name`, to put in a design of your own.

    `rx_domains` names the clock domain of each incoming link, by its position among the node's,
    whose frames do not arrive in `sync`. In any domain, they may come from any clock, and up to
    one frame's time late. The file's `ppm` and initial offsets are not emulated.

    `byte_select` gives `bus` a `sel`, so that it fits a standard Wishbone initiator.
    """
    layout, node, domains = Layout(network), node_index(network, name), rx_domains or {}
    (made,) = make_nodes(
        layout,
        [node],
        clocks,
        arrival_of=lambda link: Arrival(domains.get(layout.incoming[node].index(link), "sync")),
        emulate=False,
        with_logic=() if check_pattern else [node],
        byte_select=byte_select,
    )
    return made


def payload_signature(layout: Layout, node: int, clock: float) -> PayloadSignature:
    """That of a node which has yet to be made, on a clock of so many hertz."""
    network, links = layout.network, layout.incoming[node]
    fixed = network.has_fixed_latencies
    return PayloadSignature(
        network.width,
        incoming=len(links),
        outgoing=len(layout.outgoing[node]),
        logical_latencies=tuple(plan_latencies(network).latency[links].tolist()) if fixed else None,
        time_format=time_format(layout, clock),
        channels=channels_at(network, node),
    )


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
    arrival_of: Callable[[int], Arrival],
    emulate: bool,
    with_logic: Container[int],
    byte_select: bool = False,
) -> list[Node]:
    """Several nodes of one board. `arrival_of` says how a link's frames reach them.

    With `emulate` they stand for the nodes of the file, its errors and initial offsets included.
    Without it they are part of a user's design, whose crystals are not known. Those that are not
    `with_logic` send the test pattern.
    """
    network = layout.network
    clock, kind = clocks.of_nodes, oscillator_gateware(network.oscillator)
    oscillators = {node: kind.tick_source(network, clocks) for node in nodes}
    swings = _swings(network, known=emulate and not np.isnan(network.ppm).any())
    reach = _COUNTER_HEADROOM * (
        swings.max(initial=0) + np.abs(network.initial_offset).max(initial=0)
    )
    counter_bits = min(max(_MIN_COUNTER_BITS, int(reach).bit_length() + 3), COUNTER_BITS)
    scales, noises, window = {}, {}, sampling(network, clock).window
    # A neighbour's potential carries the noise of its links, which may be worse than this node's.
    elsewhere = [
        Arrival.by_cable(layout, end).jitter
        for board in range(len(network.boards))
        for end in layout.ends(board)
        if end.receives is not None
    ]
    for node, oscillator in oscillators.items():
        tuning = _tuning(layout, oscillator, emulate=emulate)
        jitters = [arrival_of(link).jitter for link in layout.incoming[node]]
        scales[node] = _scale(network, clock, oscillator, tuning, jitters, counter_bits)
        worst = max([0, *jitters, *elsewhere])
        noises[node] = reading_noise(network, clock, window, tuning=tuning, jitter=worst)
    defaults = settings(layout, scales)
    if not emulate:
        defaults = {
            node: replace(each, trim=0, occupancy=(0,) * len(each.occupancy))
            for node, each in defaults.items()
        }

    plan = plan_latencies(network) if network.has_fixed_latencies else None

    def link_design(link: int) -> LinkDesign:
        return _link_design(layout, link, clock, arrival_of(link).domain, plan, swings[link])

    def program_design(node: int) -> SupervisorDesign:
        rooms = plan.reserve if plan else [_depth(network, each) // 2 - BAND for each in swings]
        return supervisor_design(
            layout,
            node,
            scales[node],
            whole=emulate and not layout.cables,
            noise=noises[node],
            room=min(rooms, default=0),
            swing=int(swings.max(initial=0)),
            precise=precise_design(
                layout, node, clock, [arrival_of(link).skew for link in layout.incoming[node]]
            ),
        )

    designs = {
        node: NodeDesign(
            width=network.frame_width,
            payload=payload_signature(layout, node, clock),
            switch=switch_design(layout, node, payload_signature(layout, node, clock)),
            incoming=tuple(link_design(link) for link in layout.incoming[node]),
            outgoing=tuple(link if link in layout.sender else 0 for link in layout.outgoing[node]),
            supervisor=program_design(node),
            law=law_gateware(network, node, scales[node]),
            scale=scales[node],
            settings=defaults[node],
            pulse_bits=pulse_bits(network) if plan else None,
            own_reset=network.oscillator.traits.true_clock,
        )
        for node in nodes
    }
    return [
        Node(
            designs[node],
            oscillators[node],
            check_pattern=node not in with_logic and not network.channels,
            byte_select=byte_select,
        )
        for node in nodes
    ]


def _link_design(
    layout: Layout, link: int, clock: float, domain: str, plan: LatencyPlan | None, swing: int
) -> LinkDesign:
    network, fit = layout.network, None
    # A writer in another domain learns late that frames have left, which costs it room.
    unseen = 0 if domain == "sync" else math.ceil(CROSSING_CYCLES * network.frequency / clock)
    if plan:
        fit, depth = fit_design(network, plan, link, clock=clock, unseen=unseen)
    else:
        depth = _depth(network, swing)
    if (depth - unseen) // 2 <= BAND:
        raise InputError(
            f"a depth of {depth} leaves {network.link_name(link)} no room to move, since "
            f"{unseen} frames are always crossing between its clocks.\nDouble `depth`."
        )
    centre = (depth - unseen + 1) // 2
    return LinkDesign(
        depth=depth,
        centre=centre,
        threshold=max(1, centre - round(REACTION_CYCLES * network.frequency / clock)),
        domain=domain,
        identity=link * (link in layout.sender),
        identity_bits=(network.link_count - 1).bit_length() * (link in layout.sender),
        fit=fit,
        steers=bool(network.steers[link]),
    )


def _depth(network: Network, swing: int) -> int:
    return network.depth or 1 << math.ceil(math.log2(np.clip(swing, *_DEPTHS)))


def _tuning(layout: Layout, oscillator: TickSource, *, emulate: bool) -> tuple[float, float]:
    """The lowest and the highest ppm, against a node's own clock, at which its band must hold."""
    network = layout.network
    if not emulate or not network.controller.law.recentres:
        reach = oscillator.range * oscillator.step / network.frequency * 1e6
        return -reach, reach
    # A law that recentres is only as exact as the band is narrow. So a board allows for this
    # file, and `settings` refuses another that would need more.
    low, high = ppm_span(network)
    if layout.cables:
        spread = high - low + 2 * _UNKNOWN_PPM
        return min(low, 0) - spread, max(high, 0) + spread
    settled = (first_steady_state(network).frequency / network.frequency - 1) * 1e6
    return min(low, settled), max(high, settled)


def _scale(
    network: Network,
    clock: float,
    oscillator: TickSource,
    tuning: tuple[float, float],
    jitters: list[float],
    counter_bits: int,
) -> Scale:
    timing = sampling(network, clock)
    readings = sum(
        reading_noise(network, clock, timing.window, tuning=tuning, jitter=jitter)
        for jitter in jitters
    )
    # The band must clear the noise of the summed samples, and the oscillator's own steps.
    noise = _BAND_MARGIN * (readings + oscillator.step / network.gain)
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


def _swings(network: Network, *, known: bool) -> Indices:
    """Per link, the depth that would hold its whole swing, for oscillators as bad as the file's."""
    low, high = ppm_span(network)
    return swing_depth(network, max(-low, high, 0 if known else _UNKNOWN_PPM))
