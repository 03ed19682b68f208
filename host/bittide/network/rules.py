"""The rules that every network keeps, whether a file or a program made it."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from . import columns
from .columns import check_each, floats, indices, item, listed
from .kinds import chosen
from .parts import (
    Board,
    Channel,
    Controller,
    Event,
    Oscillator,
    Rule,
    apply_rules,
    each,
    instance_of,
)
from .transports import TRANSPORTS
from .values import (
    RuleError,
    choice,
    error_bound,
    not_negative,
    number,
    own_error,
    positive,
    power_of_two,
    refusal,
    whole,
)

MAX_LOGICAL_LATENCY = 1 << 24
MAX_PORT = 255
MIN_DEPTH, MAX_DEPTH = 8, 4096
ROLES = REFERENCE, LISTENER = "reference", "listener"

_transport = partial(chosen, words={name: name for name in TRANSPORTS})


def conform(network: Any) -> None:
    """Gives each field of a new `Network` its usual type, or raises RuleError.

    Of the LIMITS, it may break those named in its `_waived`, which keeps only the ones that it
    does break. That is for a recording, which holds whatever was run.
    """
    _shape(network)
    with _naming(network):
        check_each("latency", network.latency, not_negative)
        check_each("initial_offset", network.initial_offset, number)
        check_each("ppm", np.where(np.isnan(network.ppm), 0, network.ppm), own_error)
    broken = set()
    for key, limit in LIMITS.items():
        try:
            limit(network)
        except RuleError:
            if key not in network._waived:
                raise
            broken.add(key)
    object.__setattr__(network, "_waived", frozenset(broken))


def _shape(network: Any) -> None:
    """Without these no code could use it: one value a node or link, and no index that strays."""
    apply_rules(network, names=listed, boards=each(instance_of(Board)))
    if not network.boards:
        raise refusal("boards", (), "a network needs a board", "Leave it out for the usual one.")
    nodes = len(network.names)
    links = max(len(listed(key, getattr(network, key))) for key in ("source", "destination"))
    per_link = partial(floats, count=links, noun="link")
    apply_rules(
        network,
        frequency=positive,
        gain=positive,
        ppm=partial(floats, count=nodes, noun="node"),
        **dict.fromkeys(
            ("source", "destination"), partial(indices, count=links, noun="link", below=nodes)
        ),
        latency=per_link,
        initial_offset=per_link,
        disabled=lambda key, values: frozenset(columns.links(key, values, links)),
        roles=partial(_roles, nodes=nodes),
        placement=partial(_placement, nodes=nodes, boards=len(network.boards)),
        **dict.fromkeys(
            ("ports", "transports", "stated_latencies", "asymmetries"), partial(_by_link, links)
        ),
        transport=_transport,
        events=partial(_events, nodes=nodes, links=links),
        channels=partial(_channels, nodes=nodes),
        precise_time=_flag,
        controller=lambda _, value: value if isinstance(value, Controller) else Controller(value),
        oscillator=lambda _, value: value if isinstance(value, Oscillator) else Oscillator(value),
    )


@contextmanager
def _naming(network: Any) -> Iterator[None]:
    """Puts the node or the link in front of an error about its value."""
    try:
        yield
    except RuleError as error:
        if error.key == "ppm":
            error.args = (f'node "{network.names[error.index]}": {error}',)
        else:
            error.args = (f"link {network.link_name(error.index)}: {error}",)
        raise


def _placement(key: str, values: Any, nodes: int, boards: int) -> tuple[int, ...]:
    if isinstance(values, tuple | list) and not values:
        return ()
    return tuple(indices(key, values, nodes, "node", below=boards).tolist())


def _roles(key: str, values: Any, nodes: int) -> dict[int, str]:
    if not isinstance(values, Mapping):
        raise refusal(key, values, "it must be a mapping", 'Write it like {0: "reference"}.')
    roles = {}
    for node, role in values.items():
        with item(node := whole(key, node, 0, nodes - 1), role):
            roles[node] = choice(key, role, {each: each for each in ROLES})
    return roles


def _by_link(links: int, key: str, values: Any) -> dict[int, Any]:
    if not isinstance(values, Mapping):
        raise refusal(key, values, "it must be a mapping", "Give each value its link's index.")
    return dict(zip(columns.links(key, values, links), values.values(), strict=True))


def _events(key: str, values: Any, nodes: int, links: int) -> tuple[Event, ...]:
    events: Any = each(instance_of(Event))(key, values)
    for index, event in enumerate(events):
        if max(event.links, default=-1) >= links or (event.node or 0) >= nodes:
            cause = f"the network has only {nodes:,} nodes and {links:,} links"
            raise refusal(key, event, cause, "Count them from 0.", index)
    return tuple(sorted(events, key=lambda event: event.at))


def _channels(key: str, values: Any, nodes: int) -> tuple[Channel, ...]:
    channels: Any = each(instance_of(Channel))(key, values)
    columns.names(key, [channel.name for channel in channels])
    for index, channel in enumerate(channels):
        if max(channel.source, channel.destination) >= nodes:
            cause = f"the network has only {nodes:,} nodes"
            raise refusal(key, channel, cause, "Count them from 0.", index)
    return channels


def _field(key: str, rule: Rule) -> Callable[[Any], None]:
    return lambda network: apply_rules(network, **{key: rule})


def _each_link(key: str, rule: Rule) -> Callable[[Any], None]:
    def limit(network: Any) -> None:
        values = getattr(network, key)
        for link, value in values.items():
            with item(link, value):
                values[link] = rule(key, value)

    return limit


def _depth(key: str, value: object) -> int | None:
    return None if value is None else power_of_two(key, value, MIN_DEPTH, MAX_DEPTH)


def _flag(key: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise refusal(key, value, "it is neither true nor false", "Give one of those.")
    return bool(value)


def _localticks(key: str, value: object) -> int:
    if isinstance(value, str | bool | list):
        remedy = 'Or write "fixed", at the top of the file, to have them worked out.'
        raise refusal(key, value, "it must be a number of localticks", remedy)
    return whole(key, value, 1, MAX_LOGICAL_LATENCY)


def _logical_latency(key: str, value: object) -> object:
    if isinstance(value, str) and value.strip().casefold() == "fixed":
        return "fixed"
    return None if value is None else _localticks(key, value)


def _application(key: str, value: object) -> object:
    if isinstance(value, bool) or (isinstance(value, str) and re.fullmatch(r"[\w.]+:\w+", value)):
        return value
    remedy = 'Write true, or its name, like "sampler:application" for sampler.py.'
    raise refusal(key, value, "it must say whether there is one, or which", remedy)


def _ports(key: str, value: object) -> tuple[int, ...]:
    if len(ends := listed(key, value)) != 2:
        raise refusal(key, value, "it must be a list of two", "Write it like [0, 1].")
    return tuple(whole(key, end, 0, MAX_PORT) for end in ends)


def _board_names(network: Any) -> None:
    columns.names("boards", [board.name for board in network.boards])


def _no_loops(network: Any) -> None:
    for link in np.flatnonzero(network.source == network.destination)[:1].tolist():
        cause, remedy = "the link joins a node to itself", "Name two different nodes."
        raise refusal("destination", network.destination[link], cause, remedy, link)


def _cables_between_boards(network: Any) -> None:
    for key in "ports", "transports":
        for link, value in getattr(network, key).items():
            if network.board_of(network.source[link]) == network.board_of(
                network.destination[link]
            ):
                cause = "both nodes sit on one board, so the link needs no cable"
                remedy = "Remove this, or put the nodes on different boards."
                raise refusal(key, value, cause, remedy, link)


def _events_on_enabled_links(network: Any) -> None:
    for index, event in enumerate(network.events):
        if event.links and network.disabled.issuperset(event.links):
            raise refusal("events", event, "that link is switched off", "Enable it.", index)


LIMITS: dict[str, Callable[[Any], None]] = {
    "names": _field("names", columns.names),
    "width": _field("width", partial(whole, lowest=1, highest=256)),
    "depth": _field("depth", _depth),
    "drift": _field("drift", error_bound),
    "wait": _field("wait", positive),
    "application": _field("application", _application),
    "logical_latency": _field("logical_latency", _logical_latency),
    "asymmetries": _each_link("asymmetries", number),
    "stated_latencies": _each_link("stated_latencies", _localticks),
    "ports": _each_link("ports", _ports),
    "transports": _each_link("transports", _transport),
    "boards": _board_names,
    "loops": _no_loops,
    "cables": _cables_between_boards,
    "events": _events_on_enabled_links,
}
