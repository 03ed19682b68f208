"""Nodes and links from Graphviz's DOT language, in file order and with their line numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product

from ..errors import InputError
from .entry import GRAPH_KEYS, LINK_KEYS, NODE_KEYS, Entry, Listing, foreign_entry

MAX_EDGES = 1_000_000
MAX_NESTING = 50

_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_TOKEN = re.compile(
    r"""(?P<skip>\s+|//.*|\#.*|/\*[\s\S]*?\*/)
      | "(?P<quoted>(?:[^"\\]|\\[\s\S])*+)"
      | (?P<html><(?:[^<>]|<[^<>]*+>)*+>)
      | (?P<bare>[+-]?[\d.]+[eE][+-]?\d+|[+-]?(?:[\w.]|[^\x00-\x7f\s])+)
      | --|->|.""",
    re.VERBOSE,
)

_Attributes = dict[str, str]


@dataclass(frozen=True)
class _Token:
    """`kind` is "name", "end", or the keyword or punctuation itself."""

    kind: str
    text: str
    place: str


@dataclass
class _Element:
    place: str
    attributes: _Attributes
    ends: tuple[str, ...] = ()


@dataclass
class _Scope:
    """The defaults inside one pair of braces."""

    node: _Attributes = field(default_factory=dict)
    edge: _Attributes = field(default_factory=dict)
    graph: _Attributes = field(default_factory=dict)
    depth: int = 0


def read_dot(text: str, name: str) -> Listing:
    """In a `graph` an edge runs both ways, and in a `digraph` one way, unless `dir` says else."""
    parser = _Parser(text, name)
    listing = Listing(foreign_entry(parser.top.graph, GRAPH_KEYS, name))
    for id, node in parser.nodes.items():
        entry = foreign_entry(node.attributes, NODE_KEYS[1:], node.place)
        listing.nodes.append(entry.over(Entry({"name": id}, entry.locate)))
    for edge in parser.edges.values():
        entry = foreign_entry(edge.attributes, LINK_KEYS[2:], edge.place)
        arrow = edge.attributes.get("dir", "forward" if parser.directed else "none")
        if arrow not in ("forward", "both", "none"):
            raise entry.error(
                None,
                f"dir={arrow} leaves it unclear which way frames flow",
                "Name the sender first, and use dir=forward, both or none.",
            )
        ends = {"from": edge.ends[0], "to": edge.ends[1], "directed": arrow == "forward"}
        listing.links.append(entry.over(Entry(ends, entry.locate)))
    return listing


def _tokens(text: str, name: str) -> Iterator[_Token]:
    line = 1
    for match in _TOKEN.finditer(text):
        word, place = match[0], f"{name}:{line}"
        line += word.count("\n")
        if match["quoted"] is not None:
            yield _Token("name", match["quoted"].replace("\\\n", "").replace('\\"', '"'), place)
        elif word.lower() in _KEYWORDS:
            yield _Token(word.lower(), word, place)
        elif not match["skip"]:
            yield _Token("name" if match.lastgroup else word, word, place)
    yield _Token("end", "", f"{name}:{line}")


class _Parser:
    """Recursive descent over the DOT grammar."""

    def __init__(self, text: str, name: str) -> None:
        self.top = _Scope()
        self.nodes: dict[str, _Element] = {}
        self.edges: dict[object, _Element] = {}
        self._tokens = _tokens(text, name)
        self._next = next(self._tokens)
        self._strict = self._take("strict")
        self.directed = self._take("digraph")
        if not self.directed:
            self._expect("graph", '"graph" or "digraph"')
        self._take("name")
        self._block(self.top)
        self._take(";")
        self._expect("end", "the end of the file")

    def _take(self, *kinds: str) -> bool:
        if self._next.kind not in kinds:
            return False
        self._next = next(self._tokens, self._next)
        return True

    def _expect(self, kind: str, wanted: str) -> str:
        token = self._next
        if not self._take(kind):
            found = "the end of the file" if token.kind == "end" else f'"{token.text[:40]}"'
            raise InputError(
                f"{token.place}: expected {wanted}, and found {found}.\n"
                'Write a link like a -- b [latency="1 us"], with -> in a digraph.'
            )
        return token.text

    def _name(self) -> str:
        text = self._expect("name", "a name")
        while self._take("+"):
            text += self._expect("name", "a name")
        return text

    def _block(self, scope: _Scope) -> list[str]:
        """Reads statements in braces, and gives the nodes that they mention."""
        self._expect("{", '"{"')
        mentioned: list[str] = []
        while not self._take("}"):
            kind = self._next.kind
            if self._take("graph", "node", "edge"):
                getattr(scope, kind).update(self._attributes())
            elif not self._take(";"):
                mentioned += self._statement(scope)
        return list(dict.fromkeys(mentioned))

    def _statement(self, scope: _Scope) -> list[str]:
        place, first = self._next.place, None
        if self._next.kind == "name":
            first = self._name()
            if self._take("="):
                scope.graph[first] = self._name()
                return []
        groups = [self._group(scope, place, first)]
        while self._take("->" if self.directed else "--"):
            groups.append(self._group(scope, place))
        attributes = self._attributes()
        if len(groups) == 1:
            for node in groups[0]:
                self.nodes[node].attributes |= attributes
                self.nodes[node].place = place
        for tails, heads in pairwise(groups):
            if len(self.edges) + len(tails) * len(heads) > MAX_EDGES:
                raise InputError(
                    f"{place}: the graph passes the limit of {MAX_EDGES:,} edges.\n"
                    "Generate a network of this size with `topology`."
                )
            for ends in product(tails, heads):
                # A strict graph has one edge between two nodes, however often it is named.
                pair = ends if self.directed else frozenset(ends)
                key = pair if self._strict else len(self.edges)
                edge = self.edges.setdefault(key, _Element(place, dict(scope.edge), ends))
                edge.attributes |= attributes
        return [node for group in groups for node in group]

    def _group(self, scope: _Scope, place: str, first: str | None = None) -> list[str]:
        """One end of an edge: a subgraph, or nodes. Its `first` name may have been read."""
        if first is None and self._next.kind in ("subgraph", "{"):
            if scope.depth == MAX_NESTING:
                raise InputError(f"{place}: subgraphs nest too deeply.\nFlatten them.")
            if self._take("subgraph"):
                self._take("name")
            return self._block(_Scope(dict(scope.node), dict(scope.edge), depth=scope.depth + 1))
        names: list[str] = []
        while not names or self._take(","):
            names.append(self._name() if names or first is None else first)
            while self._take(":"):
                self._name()  # Where on its shape the edge is drawn.
            self.nodes.setdefault(names[-1], _Element(place, dict(scope.node)))
        return names

    def _attributes(self) -> _Attributes:
        attributes = {}
        while self._take("["):
            while not self._take("]"):
                key = self._name()
                self._expect("=", f'"=" after "{key[:40]}"')
                attributes[key] = self._name()
                self._take(",", ";")
        return attributes
