"""What the nodes say of their precise time."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..findings import Code, Finding, Subject
from ..network import Network
from ..network.layout import Layout
from ..precise import measuring_links, time_unit
from ..registers import NodeRegisters
from ..telemetry import LinkState, Sample


@dataclass(frozen=True)
class Timing:
    """One node's precise time, at the last reading.

    Attributes:
        leader: The name of the node whose time it follows, `hops` away.
        error: Seconds from that one's, as far as the nodes can measure it.
    """

    valid: bool
    leader: str
    hops: int
    error: float


def timings(network: Network, last: Sample | None) -> dict[int, Timing]:
    """For each node that was read."""
    if not (last and last.counters and last.counters.precise is not None):
        return {}
    found, get = {}, NodeRegisters.PRECISE.get
    for node, word in enumerate(last.counters.precise.tolist()):
        if last.counters.read(network)[node]:
            leader = network.names[get(word, "leader") % network.node_count]
            error = get(word, "error") * time_unit(network)
            found[node] = Timing(bool(get(word, "valid")), leader, get(word, "hops"), error)
    return found


def untimed(network: Network, last: Sample | None, time: float) -> Iterator[Finding]:
    """Each node whose time is not valid, though a cable that could measure it runs both ways."""
    if not (last and (nodes := timings(network, last))):
        return
    runs = last.state == LinkState.RUNNING
    pairs = measuring_links(Layout(network)).items()
    able = {int(network.destination[link]) for link, back in pairs if runs[link] and runs[back]}
    for node in sorted(able & {node for node, each in nodes.items() if not each.valid}):
        subject = Subject.node(network, node)
        text = f'the precise time of node "{subject.name}" does not hold'
        yield Finding(time=time, code=Code.NO_PRECISE_TIME, subject=subject, text=text)
