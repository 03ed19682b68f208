"""The one path from another program's rows, nodes and edges to our entries, whatever the format."""

import re
from dataclasses import dataclass, replace

from ..network.rules import ROLES
from ..network.values import nearest, quote
from .choices import Choices, is_distance, read_choices
from .decimals import with_decimal_mark
from .directions import is_about_direction, read_ways
from .doubts import Doubt
from .entry import NODE_KEYS, Entry, known_key
from .keys import Keys
from .latencies import Latencies
from .listing import Attributes, Listing, Way
from .service import in_service
from .vocabulary import is_like_delay, is_sure_unit, latency_name, may_be_latency, unit_owner

_NAMES_SHOWN = 12
_DEFAULT = 'a default such as latency = "1 us", or latency = "distance" if the nodes have places'


@dataclass(frozen=True)
class Imported:
    """A file's entries. A node's may also hold its "id" and "label", by which it can be found."""

    settings: Entry
    nodes: list[Entry]
    links: list[Entry]


def import_listing(listing: Listing, top: Entry, *, cables: bool) -> Imported:
    """`top` is the network file's. `cables` says that it has several boards."""
    choices = read_choices(top)
    settings = _settings(listing, None if "latency" in top else choices)
    nodes = import_nodes(listing)
    names = {
        node.id: entry.values["name"] for node, entry in zip(listing.nodes, nodes, strict=True)
    }
    edges = in_service(listing.edges)
    listing = with_decimal_mark(listing, (edge.attributes for edge in listing.edges))
    latencies = Latencies(listing, choices)
    if choices.latency_attribute:
        _check_present(listing, latencies, top)
    ours = ("initial_offset", "enabled", *(("ports", "transport") if cables else ()))

    def claimed(name: str) -> bool:
        return (
            latencies.is_chosen(name)
            or bool(latency_name(name))
            or unit_owner(name) is not None
            or (may_be_latency(name) and not known_key(name, ours))
            or is_about_direction(name)
        )

    silent = ours if choices.directed is not None else (*ours, "directed")
    keys, links = Keys(listing, ours, silent, claimed), []
    for edge, way in zip(edges, read_ways(listing, edges, choices.directed), strict=True):
        a, b = (edge.target, edge.source) if way is Way.BACK else (edge.source, edge.target)
        values = keys.read(edge.attributes)
        values |= {"from": names.get(a, a), "to": names.get(b, b), "directed": way is not Way.BOTH}
        if (seconds := latencies.read(edge.attributes)) is not None:
            values["latency"] = seconds
        links.append(_entry(values, edge.attributes.place))
    if "latency" not in top.over(settings):
        expected = any(latencies.has_a_place(edge.attributes) for edge in edges)
        _require_latencies(links, top, expected=expected)
    _refuse_ports_as_nodes(links)
    return Imported(settings, nodes, links)


def import_nodes(listing: Listing) -> list[Entry]:
    listing = with_decimal_mark(listing, (node.attributes for node in listing.nodes))
    keys = Keys(listing, NODE_KEYS[1:], ["ppm"])
    entries, seen = [], set()
    for node in listing.nodes:
        row = node.attributes
        if node.id in seen and not listing.is_table:
            raise row.error(f"two nodes have the id {quote(node.id)}", "Give each its own.")
        seen.add(node.id)
        values = keys.read(row) | {"name": node.name or node.id, "id": node.id}
        # An inventory gives a device a role too, such as "router".
        for name, text in zip(row.names, row.values, strict=True):
            if known_key(name, ["role"]) and text.strip().casefold() in ROLES:
                values["role"] = text
        entries.append(_entry(values, row.place))
        _refuse_strays(row, "node")
    return entries


def _entry(values: dict[str, object], place: str) -> Entry:
    return Entry(values, lambda _: place)


def _settings(listing: Listing, choices: Choices | None) -> Entry:
    """What the graph says of itself. Its latency is read only with `choices`."""
    graph, default, rest = listing.graph, {}, {}
    for name, text in zip(graph.names, graph.values, strict=True):
        meaning = latency_name(name)
        if meaning and (meaning.is_key or (meaning.kind == "time" and not meaning.qualified)):
            default[name] = text
        else:
            rest[name] = text
    others = Attributes.of(graph.place, rest)
    values = Keys(listing, ("frequency", "gain")).read(others)
    _refuse_strays(others, "graph")
    for group in listing.groups:
        _refuse_strays(group, "subgraph")
    if choices and any(map(is_distance, default.values())):
        values["latency"] = "distance"
    elif choices:
        latencies = Latencies(listing, replace(choices, latency_attribute=""))
        if (seconds := latencies.read(Attributes.of(graph.place, default))) is not None:
            values["latency"] = seconds
    return _entry(values, graph.place)


def _refuse_strays(row: Attributes, noun: str) -> None:
    """Only a link has a latency, and only a link or the whole graph gives its unit."""
    for index, (name, text) in enumerate(zip(row.names, row.values, strict=True)):
        if unit_owner(name) is not None:
            is_stray = noun == "subgraph" and is_sure_unit(text)
        else:
            is_like_one = is_like_delay if noun == "node" else may_be_latency
            is_stray = is_like_one(name) and any(map(str.isdigit, text))
        if is_stray:
            edit = "If it is about the latency, give it to each link."
            raise row.doubt(index, f"is on a {noun}, and not on a link", edit=edit)


def _require_latencies(links: list[Entry], top: Entry, *, expected: bool) -> None:
    """A link may have none only if nothing shows that the file was meant to give them."""
    lacking = [link for link in links if "latency" not in link and link.flag("enabled", True)]
    if lacking and (expected or any("latency" in link for link in links)):
        more = f", nor have {len(lacking) - 1:,} more" if lacking[1:] else ""
        place = lacking[0].locate(None)
        raise Doubt(place, f"the link has no latency{more}", _DEFAULT, edit="Fill it in.")
    if lacking and "latency_unit" in top:
        remedy = "Remove it, or name the attribute that it is for with latency_attribute."
        raise top.bad("latency_unit", "no link has a latency that was found", remedy)


def _refuse_ports_as_nodes(links: list[Entry]) -> None:
    """A port has one cable, so a list of ports falls into pairs."""
    ends = [str(link.values[end]) for link in links for end in ("from", "to")]
    if len(links) < 2 or len(set(ends)) < len(ends):
        return
    devices = [found[1] for end in ends if (found := re.match(r"(.+?)(?:[\W_]|(?<=\d)\D)", end))]
    if len(set(devices)) < len(devices):
        raise links[0].error(
            None,
            f"names such as {quote(ends[0])} seem to include ports, since none has a second link",
            "Name each end by its device alone. A table may have the ports in other columns.",
        )


def _check_present(listing: Listing, latencies: Latencies, top: Entry) -> None:
    sets = dict.fromkeys(edge.attributes.names for edge in listing.edges)
    names = list(dict.fromkeys(name for each in sets for name in each if name))
    if any(map(latencies.is_chosen, names)):
        return
    remedy = "Remove it: the links have no attributes."
    if guess := nearest(top.text("latency_attribute"), names):
        remedy = f"Did you mean {quote(guess)}?"
    elif names:
        remedy = f"The links have {', '.join(map(quote, names[:_NAMES_SHOWN]))}."
    raise top.bad("latency_attribute", "no link has that attribute", remedy)
