"""Nodes and links from GraphML.

This reads the XML itself, because a graph library would lose the order of the edges, which end of
each was named first, and the line numbers.
"""

from collections.abc import Collection
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ..errors import InputError
from .entry import GRAPH_KEYS, LINK_KEYS, NODE_KEYS, Entry, Listing, foreign_entry


def read_graphml(text: str, name: str) -> Listing:
    """The file's one graph. A node is called by its `name` attribute, or else by its id."""
    root, places = _parse(text, name)
    graphs = list(root.iter("graph"))
    if root.tag != "graphml" or not graphs:
        raise InputError(f"{name}: the file holds no GraphML graph.\nExport it as GraphML.")
    graph = graphs[0]
    for extra in (*graphs[1:], *graph.iter("hyperedge")):
        raise InputError(
            f"{places[extra]}: a network is one graph, with no groups or hyperedges.\n"
            f"Remove or ungroup this <{extra.tag}>."
        )
    keys = {key.get("id"): key for key in root.findall("key")}

    def entry(element: Element, wanted: Collection[str]) -> Entry:
        texts = {
            id: key.findtext("default", "")
            for id, key in keys.items()
            if key.get("for", "all") in (element.tag, "all")
        }
        texts |= {data.get("key"): data.text or "" for data in element.findall("data")}
        attributes = {
            keys.get(id, root).get("attr.name", str(id)): value.strip()
            for id, value in texts.items()
            if value.strip()
        }
        return foreign_entry(attributes, wanted, places[element])

    listing = Listing(entry(graph, GRAPH_KEYS))
    names: dict[str, object] = {}
    for element in graph.findall("node"):
        node, id = entry(element, NODE_KEYS), element.get("id", "").strip()
        if id in names:
            raise node.error(None, f'two nodes have the id "{id}"', "Give each its own.")
        names[id] = node.values.get("name", id)
        listing.nodes.append(node.over(Entry({"name": id}, node.locate)))
    for element in graph.findall("edge"):
        link = entry(element, LINK_KEYS[2:])
        source, target = (element.get(end, "").strip() for end in ("source", "target"))
        ends = {
            "from": names.get(source, source),
            "to": names.get(target, target),
            "directed": element.get("directed", graph.get("edgedefault") == "directed"),
        }
        listing.links.append(link.over(Entry(ends, link.locate)))
    return listing


def _parse(text: str, name: str) -> tuple[Element, dict[Element, str]]:
    """The tree with namespace prefixes dropped, and the place of each element."""
    parser, builder = expat.ParserCreate(), TreeBuilder()
    places: dict[Element, str] = {}
    stripped = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(stripped))

    def place() -> str:
        return f"{name}:{parser.CurrentLineNumber + skipped}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        places[builder.start(tag.rpartition(":")[2], attributes)] = place()

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{place()}: XML entities are not read.\nWrite their text out in full.")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(stripped, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{place()}: the XML is broken: {expat.ErrorString(error.code)}.\n"
            "Mend that line, or export the graph again."
        ) from None
    return builder.close(), places
