"""The paper's conditions on a network, under which every buffer converges."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from ..errors import InputError
from ..network import Flags, Indices, Network
from ..network.rules import conform
from .structure import adjacency, followed, node_sums, strong_components

_NAMES_SHOWN = 5


def check_admissible(network: Network) -> None:
    """Raise InputError, naming the nodes or links at fault, unless the theorems apply.

    An unknown `ppm` passes: it stops a prediction, but not a network.
    """
    if not network.node_count:
        raise InputError("the network has no nodes.\nAdd nodes and links, or a `topology`.")
    conform(network)  # Its arrays may have been written to.
    _check_connected(followed(network))


def check_known(network: Network) -> None:
    """Raise InputError unless every oscillator's error is known."""
    if (unknown := np.isnan(network.ppm)).any():
        raise InputError(
            f"no ppm is given for {_nodes(network, unknown)}, and the prediction depends on it.\n"
            "Give each node a `ppm`, or use `bittide size` for the worst case."
        )


def check_linear(network: Network, what: str) -> None:
    """Raise InputError for a user's own law, of which the theory cannot say `what`."""
    if not (law := network.controller.law).linear:
        raise InputError(
            f'the theory cannot give {what} under the law "{law.name}".\n'
            "Run it in a model, or ask about a built-in controller."
        )


def _check_connected(network: Network) -> None:
    references, listeners = network.references, network.listeners
    if np.count_nonzero(references) > 1:
        raise InputError(
            f"{_nodes(network, references)} are each a reference, so their clocks cannot agree.\n"
            "Leave that role to one of them."
        )
    if (deaf := listeners & (node_sums(network, network.enabled) == 0)).any():
        raise InputError(
            f"nothing steers the clock of {_nodes(network, deaf)}, so it cannot agree with the "
            "others.\nGive each listener a link from a node that is not one."
        )
    label, is_root = strong_components(network)
    if references.any():
        if (astray := is_root[label] & ~references).any():
            name = network.names[int(references.argmax())]
            raise InputError(
                f'no path leads from the reference "{name}" to {_nodes(network, astray)}, so their '
                f'clocks cannot agree.\nAdd a link from "{name}" to '
                f'"{network.names[int(astray.argmax())]}".{_listener_hint(network)}'
            )
    elif len(is_root) > 1 + np.count_nonzero(listeners):
        raise _not_strongly_connected(network, label, is_root)
    if network.has_fixed_latencies and references.any():
        _check_heard(network)


def _not_strongly_connected(network: Network, label: Indices, is_root: Flags) -> InputError:
    # Nothing reaches a root, and nothing leaves a sink: one link from sink to root is missing.
    others = ~network.listeners
    source, destination = label[network.source], label[network.destination]
    crossing = (source != destination) & others[network.source] & others[network.destination]
    is_sink = np.ones_like(is_root)
    is_sink[source[crossing]] = False
    root = label == label[np.argmax(is_root[label])]
    sink = label == label[np.argmax(is_sink[label] & ~root & others)]
    a, b = network.names[int(np.argmax(root))], network.names[int(np.argmax(sink))]
    remedy = f'Add a link from "{b}" to "{a}"'
    if (one_way := crossing & sink[network.destination]).any():
        remedy += f", or make {network.link_name(int(np.argmax(one_way)))} run both ways"
    remedy += "."
    if np.count_nonzero(is_root) == 1:
        if np.count_nonzero(root) == 1:
            remedy += f' If the others are to follow "{a}", give it role = "reference".'
        rest = others & ~root
        if not rest[network.source].any():
            remedy += f' For {_nodes(network, rest)} only to follow, give role = "listener".'
    return InputError(
        f'no path leads from {_nodes(network, sink)} to "{a}", so their clocks cannot agree: '
        f"the graph is not strongly connected.\n{remedy}{_listener_hint(network)}"
    )


def _listener_hint(network: Network) -> str:
    return " A path through a listener does not count." * bool(
        network.listeners[network.source].any()
    )


def _check_heard(network: Network) -> None:
    """A reference that reboots must take the network's time, like any other node."""
    reference = int(network.references.argmax())
    heard = csgraph.breadth_first_order(adjacency(network, every_link=True), reference)[0]
    unheard = ~network.listeners
    unheard[heard] = False
    if unheard.any():
        raise InputError(
            f"no path leads from {_nodes(network, unheard)} to the reference "
            f'"{network.names[reference]}", so after a reboot it could not learn the time that '
            "fixed latencies need.\nMake its links run both ways. It will not steer by them."
        )


def _nodes(network: Network, chosen: Flags) -> str:
    return _some("node", lambda node: f'"{network.names[node]}"', chosen)


def _some(noun: str, name: Callable[[int], str], chosen: Flags) -> str:
    indices = np.flatnonzero(chosen)
    shown = ", ".join(name(int(index)) for index in indices[:_NAMES_SHOWN])
    more = f" and {len(indices) - _NAMES_SHOWN:,} more" if len(indices) > _NAMES_SHOWN else ""
    return f"{noun}{'s' if len(indices) > 1 else ''} {shown}{more}"
