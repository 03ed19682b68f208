"""Where each node and link of a network sits in hardware. Gateware and host both read it here."""

import zlib
from dataclasses import dataclass
from itertools import count

from ..errors import InputError
from .cabling import transport_kind, transport_of
from .description import Network
from .transports import DEFAULT_TRANSPORT, Transport

MAX_NODES = 254
MAX_LINKS = 4096
MAX_LINKS_PER_NODE = 255


@dataclass(frozen=True, order=True)
class Socket:
    """Where a cable plugs in: a board by index, and the number of one of its `connector`s."""

    board: int
    port: int
    connector: str = Transport.connector

    def __str__(self) -> str:
        return f"{self.connector} {self.port}"

    @property
    def name(self) -> str:
        """As a member of a component, such as `port0`."""
        return f"{self.connector}{self.port}"


@dataclass(frozen=True)
class CableEnd:
    """A socket, the node behind it, and the links that it sends and receives, if any.

    `far` is the socket at the cable's other end.
    """

    socket: Socket
    far: Socket
    transport: str | Transport
    node: int
    sends: int | None
    receives: int | None


@dataclass(frozen=True)
class Cable:
    """It joins two sockets. Link `forward` runs from `a` to `b`, and `backward` back."""

    a: Socket
    b: Socket
    forward: int
    backward: int | None
    transport: str | Transport = DEFAULT_TRANSPORT


class Layout:
    """The nodes of each board, the links of each node, and the cables between boards.

    Attributes:
        nodes: Per board, its nodes in register order.
        incoming: Per node, the links that end there, in register order.
        outgoing: Per node, the links that start there.
        cables: In file order.
        sender, receiver: For each link that runs over a cable, the socket at that end.
    """

    def __init__(self, network: Network) -> None:
        if network.node_count > MAX_NODES or network.link_count > MAX_LINKS:
            raise InputError(
                f"gateware holds at most {MAX_NODES} nodes and {MAX_LINKS} links, and this network "
                f"has {network.node_count} and {network.link_count}.\n"
                "Simulate it with `--engine frame` or `--engine fluid`."
            )
        self.network = network
        self.nodes: list[list[int]] = [[] for _ in network.boards]
        self.incoming: list[list[int]] = [[] for _ in network.names]
        self.outgoing: list[list[int]] = [[] for _ in network.names]
        for node in range(network.node_count):
            self.nodes[network.board_of(node)].append(node)
        for link in range(network.link_count):
            self.incoming[network.destination[link]].append(link)
            self.outgoing[network.source[link]].append(link)
        self._check_counts()

        self.cables = self._lay_cables()
        self.sender: dict[int, Socket] = {}
        self.receiver: dict[int, Socket] = {}
        for cable in self.cables:
            self.sender[cable.forward], self.receiver[cable.forward] = cable.a, cable.b
            if cable.backward is not None:
                self.sender[cable.backward], self.receiver[cable.backward] = cable.b, cable.a

    def ends(self, board: int) -> list[CableEnd]:
        """The cables' ends on a board, in the order of their sockets."""
        network, ends = self.network, []
        for cable in self.cables:
            there, back = cable.forward, cable.backward
            ends += [
                CableEnd(
                    cable.a, cable.b, cable.transport, int(network.source[there]), there, back
                ),
                CableEnd(
                    cable.b, cable.a, cable.transport, int(network.destination[there]), back, there
                ),
            ]
        return sorted((end for end in ends if end.socket.board == board), key=lambda e: e.socket)

    def sockets(self, board: int) -> dict[str | Transport, list[Socket]]:
        """Those of a board that have a cable, by their transport."""
        sockets: dict[str | Transport, list[Socket]] = {}
        for end in self.ends(board):
            sockets.setdefault(end.transport, []).append(end.socket)
        return sockets

    def transport(self, link: int) -> Transport:
        """What the host knows of the transport of a link between boards."""
        return transport_of(self.network, link)

    def way_back(self, link: int) -> int | None:
        """The link that shares its cable, or on a board the one that pairs with it."""
        for cable in self.cables:
            if link in (cable.forward, cable.backward):
                return cable.backward if link == cable.forward else cable.forward
        a, b = self.network.source[link], self.network.destination[link]
        there, back = (
            [each for each in self.outgoing[near] if self.network.destination[each] == far]
            for near, far in ((a, b), (b, a))
        )
        return dict(zip(there, back, strict=False)).get(link)

    def has_own_crystal(self, node: int) -> bool:
        """Whether a node's `ppm` is its board's crystal, rather than an error that is emulated."""
        return len(self.nodes) > 1 and len(self.nodes[self.network.board_of(node)]) == 1

    @property
    def fingerprint(self) -> int:
        """32 bits that change with whatever a bitstream fixes and the host relies on.

        Names, depths, each λ and all that is a register are left out.
        """
        network = self.network
        parts = [
            f"{network.frequency:.9g} {network.width} {network.controller.kind}",
            f"{network.controller.sample_period} {network.oscillator.kind} {self.nodes}",
        ]
        if network.oscillator.traits.default_step_ppm is not None:
            parts.append(str(network.oscillator.step_ppm))
        if network.has_fixed_latencies:
            parts.append("fixed")
        if network.precise_time:
            parts.append(f"precise {sorted(network.asymmetries.items())}")
        parts += map(repr, network.channels)
        parts += [f"{node} {role}" for node, role in sorted(network.roles.items())]
        for link in range(network.link_count):
            if link in self.sender:
                path = f"{self.sender[link]} {self.receiver[link]} {_effect(self.transport(link))}"
            else:
                path = f"{network.latency[link]:.6g}"
            parts.append(f"{network.source[link]} {network.destination[link]} {path}")
        return zlib.crc32("\n".join(parts).encode())

    def _check_counts(self) -> None:
        for board, nodes in zip(self.network.boards, self.nodes, strict=True):
            if not nodes:
                raise InputError(
                    f'board "{board.name}" holds no node.\nPut a node on it, or remove it.'
                )
        for name, links in zip(self.network.names, self.incoming, strict=True):
            if len(links) > MAX_LINKS_PER_NODE:
                raise InputError(
                    f'node "{name}" has {len(links)} incoming links, and the registers of a node '
                    f"reach {MAX_LINKS_PER_NODE}.\nRemove some, or use `--engine frame`."
                )

    def _pair_links(self) -> list[tuple[int, int | None]]:
        """Each link between boards, with the link that shares its cable the other way."""
        network = self.network
        pairs: dict[int, int | None] = {}
        for link in range(network.link_count):
            source, destination = network.source[link], network.destination[link]
            if network.board_of(source) == network.board_of(destination):
                continue
            for other in self.outgoing[destination]:
                if (
                    pairs.get(other, other) is None
                    and network.destination[other] == source
                    and transport_kind(network, other) == transport_kind(network, link)
                    and network.ports.get(other, ())[::-1] == network.ports.get(link, ())
                ):
                    pairs[other] = link
                    break
            else:
                pairs[link] = None
        return list(pairs.items())

    def _lay_cables(self) -> list[Cable]:
        network = self.network
        taken: set[Socket] = set()

        def take(node: int, port: int | None, connector: str) -> Socket:
            board = network.board_of(node)
            if port is None:
                port = next(n for n in count() if Socket(board, n, connector) not in taken)
            socket = Socket(board, port, connector)
            if socket in taken:
                raise InputError(
                    f'two cables use {socket} of board "{network.boards[board].name}".\n'
                    "Give one of them other `ports`."
                )
            taken.add(socket)
            return socket

        cables = []
        # Ports that the file names are taken first, so that no default lands on them.
        for link, back in sorted(self._pair_links(), key=lambda pair: pair[0] not in network.ports):
            a, b = network.ports.get(link, (None, None))
            connector = self.transport(link).connector
            near = take(network.source[link], a, connector)
            far = take(network.destination[link], b, connector)
            cables.append(Cable(near, far, link, back, transport_kind(network, link)))
        return sorted(cables, key=lambda cable: cable.forward)


def _effect(transport: Transport) -> str:
    """All that the host relies on. Transports that agree in it are read alike."""
    return f"{transport.batch} {transport.delay:.6g} {transport.jitter(1e6, 1e8):.6g}"
