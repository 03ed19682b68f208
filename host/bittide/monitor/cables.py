"""Waits for every link to come up, and refuses a cable that does not go where the file says."""

import time
from collections.abc import Iterator, Sequence, Set

from ..counters import Hardware
from ..diagnosis import Cabling, Fault
from ..discovery.advice import advise
from ..discovery.survey import survey
from ..errors import BittideError, DeviceError
from ..findings import Code
from ..network.layout import Layout
from ..registers import LinkRegisters
from ..telemetry import LinkState
from .device import Device, read_together

PORT = LinkRegisters.PEER, LinkRegisters.DAMAGED


def what_to_move(layout: Layout, devices: Sequence[Device]) -> str:
    """Sentences on where the cables really lead. Empty if none is found in a wrong place."""
    try:
        return " ".join(advise(layout, survey(list(dict.fromkeys(d.gateway for d in devices)))))
    except BittideError:  # It must not hide the fault that it was to explain.
        return ""


class CableCheck:
    """Each method raises DeviceError, naming every link that is wrong. Neither changes a board."""

    def __init__(self, devices: Sequence[Device], layout: Layout, hardware: Hardware) -> None:
        self._devices, self._layout, self._hardware = devices, layout, hardware
        self._cabling = Cabling(layout.network, hardware)

    def as_found(self) -> None:
        """A link that an earlier run has switched off, or whose node it halted, has to wait."""
        layout, enable = self._layout, LinkRegisters.ENABLE
        off = set(layout.network.disabled)
        for reading in read_together(self._devices, enable).values():
            off.update(link for link, on in reading.words[enable].items() if not on)
            for node in (node for node, state in reading.nodes.items() if state.halted):
                off.update(layout.incoming[node], layout.outgoing[node])
        # Until its link runs, a node may yet take another's count of localticks.
        self._check(off, LinkState.RUNNING)

    def once_configured(self) -> None:
        self._check(self._layout.network.disabled, LinkState.DOWN)

    def _check(self, off: Set[int], counted: LinkState) -> None:
        """The senders' counts are checked on the links that have reached the state `counted`."""
        first = self._devices[0]
        deadline = first.now() + self._hardware.training
        # By the wall clock, since virtual boards would take far too long over it.
        patience = time.monotonic() + self._hardware.negotiation
        damage: dict[int, int] = {}
        late = False
        while (faults := list(self._port_faults(off, damage))) and not late:
            late = first.now() > deadline and time.monotonic() >= patience
        if faults := faults or list(self._second_boards(counted)):
            # A transport that negotiates passes no frames from a wrong partner.
            astray = self._hardware.negotiation or any(f.code == Code.WRONG_CABLE for f in faults)
            advice = what_to_move(self._layout, self._devices) if astray else ""
            remedy = "`bittide build` prints the wiring. With jumper wires, check the grounds too."
            raise DeviceError(f"{'; '.join(each.text for each in faults)}.\n{advice or remedy}")

    def _port_faults(self, off: Set[int], damage: dict[int, int]) -> Iterator[Fault]:
        """`damage` has each link's last count, and gets its new one."""
        for reading in read_together(self._devices, *PORT).values():
            for link in sorted(reading.links.keys() - off):
                peer, damaged = (reading.words[register][link] for register in PORT)
                state, before = reading.links[link].state, damage.get(link, damaged)
                damage[link] = damaged
                if fault := self._cabling.fault(link, state, peer, damaged, before):
                    yield fault

    def _second_boards(self, counted: LinkState) -> Iterator[Fault]:
        layout, latency, buffer = self._layout, LinkRegisters.LATENCY, LinkRegisters.BUFFER
        if not layout.cables:
            return
        readings = [
            read_together(self._devices, *registers).values()
            for registers in ((), (latency, buffer), ())
        ]
        before, now, after = (
            {node: state.ticks for each in boards for node, state in each.nodes.items()}
            for boards in readings
        )
        for reading in readings[1]:
            for link, ticks in reading.words[latency].items():
                source, state = layout.network.source[link], reading.links[link].state
                if link in layout.receiver and source in before and ticks and state >= counted:
                    sent = now[layout.network.destination[link]] - ticks
                    depth = 1 << buffer.get(reading.words[buffer][link], "depth")
                    age, lead = before[source] - sent, sent - after[source]
                    if fault := self._cabling.misnumbered(link, depth, age=age, lead=lead):
                        yield fault
