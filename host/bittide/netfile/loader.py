"""Decides where a network's nodes and links come from, and puts the parts together."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..network import Board, Network
from .boards import read_boards
from .channels import with_channels
from .choices import is_distance, read_choices
from .doubts import Doubt
from .entry import CHOICE_KEYS, LINK_KEYS, NODE_KEYS, Entry
from .events import with_events
from .foreign import import_listing, import_nodes
from .formats import GRAPHS, READERS, read_listing, without
from .geography import refuse_unused_coordinates, with_distances
from .graph import assemble
from .latencies import SURELY_SECONDS
from .overlay import amended, mentioned
from .settings import apply_settings
from .sheet import read_node_sheet
from .text import read_text, tidy
from .toml import Document
from .units import FREQUENCY, GAIN, LATENCY, split_unit

VERSION = 1

_KEYS = (
    *("frequency", "gain", "latency", "board", "node", "link", "event"),
    *("nodes", "links", "topology", "ppm", "seed", *CHOICE_KEYS),
    *("controller", "oscillator", "transport", "width", "depth", "version"),
    *("logical_latency", "drift", "wait", "application", "precise_time", "channel"),
)


def load_network(path: str | os.PathLike[str]) -> Network:
    """Reads a network file: TOML, or GraphML, GML or DOT with `frequency` and `gain` on the graph.

    Whether the network can synchronise is left to `bittide.theory.check_admissible`.

    Raises:
        InputError: With the file, the line, the cause and the way out. That includes all that
            could change the network and is not clear.

    Warns:
        InputWarning: In the same form, of cables that carry no frames and of an assumed encoding.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in GRAPHS:
        try:
            graph = import_listing(
                read_listing(path, ()), Entry({}, lambda _: str(path)), cables=False
            )
            return _listed(graph.settings, graph.nodes, graph.links, (Board(),))
        except Doubt as doubt:
            raise doubt.question((), f'In a TOML file with links = "{path.name}"') from None
    text = read_text(path)
    if suffix in READERS and suffix != ".txt":  # Notepad adds that ending to a TOML file.
        raise InputError(
            f"{path}: this file lists links, but gives no frequency or gain.\n"
            f'Give those in a TOML file, with the line links = "{path.name}".'
        )
    return _read(Document(text, str(path)), path.parent)


def parse_network(text: str, *, name: str = "network") -> Network:
    """Reads the text of a TOML network file, which messages call `name`.

    Files that it refers to are looked for in the working directory.
    """
    return _read(Document(tidy(text), name), Path())


def named_files(path: Path) -> list[Path]:
    """The files of links and of nodes that a network file has read along with it."""
    if path.suffix.lower() in GRAPHS:
        return []
    with warnings.catch_warnings(action="ignore"):  # Loading it has given them.
        top = Document(read_text(path), str(path)).top
    return [_referenced(top, key, path.parent) for key in ("links", "nodes") if key in top]


def _read(document: Document, folder: Path) -> Network:
    top = document.top
    if str(top.values.get("version", VERSION)) != str(VERSION):
        raise top.bad(
            "version", f"this release reads format {VERSION}", "Upgrade amaranth-bittide."
        )
    top.allow(_KEYS)
    for key in ("nodes", "links"):
        if not isinstance(top.values.get(key, ""), str):
            raise top.error(
                key, f'"{key}" takes the name of a file', f"Did you mean [[{key[:-1]}]]?"
            )
    boards, choices = read_boards(document), read_choices(top)
    try:
        network = (
            _generated(top, boards) if "topology" in top else _gathered(document, folder, boards)
        )
    except Doubt as doubt:
        raise doubt.question(choices.ignore, "At the top of the network file") from None
    network = with_channels(apply_settings(network, document), document.tables("channel"))
    return with_events(network, document.tables("event"))


def _generated(top: Entry, boards: tuple[Board, ...]) -> Network:
    from ..topology import generate

    for key in ("node", "nodes", "link", "links"):
        if key in top:
            raise top.error(
                key,
                f'"topology" makes its own nodes and links, and "{key}" gives more',
                "Keep one.",
            )
    if len(boards) > 1:
        raise top.error(
            "board",
            "a generated topology sits on one board",
            "List the nodes and links to spread them over several.",
        )
    if is_distance(top.values.get("latency")):
        raise top.bad(
            "latency", "generated nodes have no coordinates", 'Give a length, like "2 km".'
        )
    spec, (frequency, gain, latency) = top.text("topology"), _physics(top)
    ppm, seed = top.spread() if "ppm" in top else 0.0, _seed(top)
    try:
        network = generate(
            spec, frequency=frequency, gain=gain, latency=latency, ppm=ppm, seed=seed
        )
    except InputError as error:
        raise InputError(f"{top.locate('topology')}: {error}") from None
    return replace(network, boards=boards)


def _gathered(document: Document, folder: Path, boards: tuple[Board, ...]) -> Network:
    """The network of the file's own tables and of the files that it names."""
    top, nodes, links = document.top, document.tables("node"), document.tables("link")
    for entries, keys in (nodes, (*NODE_KEYS, "role")), (links, (*LINK_KEYS, "asymmetry")):
        for entry in entries:
            entry.allow(keys)
    ignore = read_choices(top).ignore
    if "nodes" in top:
        path = _referenced(top, "nodes", folder)
        nodes = import_nodes(without(read_node_sheet(read_text(path), str(path)), ignore)) + nodes
    if "links" not in top:
        for key in ("ppm", "seed"):
            if key in top:
                raise top.error(
                    key,
                    f'"{key}" at the top draws errors for a `topology` or a file of `links`',
                    "Remove it, and give each [[node]] its own ppm.",
                )
        return _listed(top, nodes, links, boards)

    path = _referenced(top, "links", folder)
    if path.suffix.lower() not in READERS:
        raise top.bad(
            "links", "its format is unknown", f"End its name in one of {', '.join(READERS)}."
        )
    if "latency_unit" in top:
        _refuse_own_bare_latencies([top, *links])
    file = import_listing(read_listing(path, ignore), top, cables=len(boards) > 1)
    if not file.links and not links:
        raise top.bad("links", "that file joins no two nodes", "Add links to it, or name another.")
    if file.nodes:
        nodes = amended(file.nodes, nodes, links)
    nodes = nodes or mentioned(file.links + links)
    network = _listed(top.over(file.settings), nodes, file.links + links, boards)
    if "ppm" not in top:
        return network
    drawn = np.random.default_rng(_seed(top)).uniform(-top.spread(), top.spread(), len(nodes))
    return replace(network, ppm=np.where(np.isnan(network.ppm), drawn, network.ppm))


def _listed(
    top: Entry, nodes: list[Entry], links: list[Entry], boards: tuple[Board, ...]
) -> Network:
    frequency, gain, latency = _physics(top)
    if not links:
        raise top.error(
            None,
            "the network has no links",
            'Add [[node]] and [[link]] tables, or a topology such as topology = "ring:4".',
        )
    if is_distance(top.values.get("latency")):
        links = with_distances(nodes, links)
    elif "latency" not in top:
        refuse_unused_coordinates(nodes, links)
    return assemble(nodes, links, boards, frequency=frequency, gain=gain, latency=latency)


def _physics(top: Entry) -> tuple[float, float, float]:
    has_latency = "latency" in top and not is_distance(top.values["latency"])
    return (
        top.positive("frequency", FREQUENCY),
        top.positive("gain", GAIN),
        top.not_negative("latency", LATENCY) if has_latency else 0.0,
    )


def _seed(top: Entry) -> int:
    return top.integer("seed", 0, 2**63 - 1) if "seed" in top else 0


def _referenced(top: Entry, key: str, folder: Path) -> Path:
    written = str(top.values[key]).strip().replace("\\", "/")
    path = folder / written
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        raise top.bad(key, f"there is no file {path}", "Give its path from this file's folder.")
    return path


def _refuse_own_bare_latencies(entries: list[Entry]) -> None:
    for entry in entries:
        digits, unit = split_unit(str(entry.values.get("latency", "")))
        if digits and not unit and entry.quantity("latency", LATENCY) >= SURELY_SECONDS:
            cause = "it has no unit, and latency_unit is only for the file of links"
            raise entry.bad("latency", cause, f'Give its unit, like "{digits} ms".')
