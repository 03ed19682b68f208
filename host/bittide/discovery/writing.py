"""A survey as a network file."""

from collections import Counter
from collections.abc import Iterable, Iterator

from ..network.transports import DEFAULT_TRANSPORT
from ..registers import BoardRegisters, name_to_word, word_to_float
from .survey import Found, Place, Sighting, Survey

_HEAD = """\
# What `bittide discover` found. Boards do not know their names, nor their cables' latencies.
# Add the controller, the oscillator and any other setting that they were built with."""


class Description:
    """Names the boards by their indices in the file that they were built from.

    `types` are the types of board that are known by name.

    Attributes:
        names: Of the boards, in the order that they are written.
        cables: Each with whether it also leads back.
    """

    def __init__(self, survey: Survey, types: Iterable[str] = ()) -> None:
        self._survey, self._types = survey, {name_to_word(name): name for name in types}
        self._first = first = survey.boards[0]
        boards = sorted(survey.boards, key=lambda b: (b.fingerprint != first.fingerprint, b.index))
        self.names: dict[Found, str] = {}
        self._nodes: dict[Found, list[str]] = {}
        seen: Counter[int] = Counter()
        for board in boards:
            seen[board.index] += 1
            self.names[board] = f"b{board.index}" + f"_{seen[board.index]}" * (
                seen[board.index] > 1
            )
            count = board.get(BoardRegisters.CONTENTS, "nodes") if board.words else 1
            start = sum(map(len, self._nodes.values()))
            self._nodes[board] = [f"n{start + place}" for place in range(count)]
        self.cables: dict[Sighting, bool] = {}
        for each in sorted(survey.sightings, key=_order):
            back = each._replace(source=each.destination, destination=each.source)
            self.cables[back if back in self.cables else each] = back in self.cables or _mute(each)

    def where(self, place: Place) -> str:
        return f"{self.names[place.board]} {place.connector} {place.socket}"

    def type_of(self, board: Found) -> str | None:
        return self._types.get(board.get(BoardRegisters.DESIGN, "type")) if board.words else None

    @property
    def remarks(self) -> list[str]:
        """Sentences on all that the file cannot say."""
        remarks = []
        for board, name in self.names.items():
            if board.fingerprint != self._first.fingerprint:
                remarks.append(
                    f"{name} was built from another file than {self.names[self._first]}."
                )
            elif "_" in name:
                remarks.append(f"{name} has the same bitstream as b{board.index}.")
            if not board.access:
                remarks.append(f"{name} does not answer, and is known only from its packets.")
            elif not self.type_of(board):
                remarks.append(f"{name} is of a `type` that is not in the catalogue.")
            if len(self._nodes[board]) > 1:
                remarks.append(f"{name} has several nodes. The links among them are not found.")
        for each in self.cables:
            cable = f"{self.where(each.source)} leads to {self.where(each.destination)}"
            if each.source.board is each.destination.board:
                remarks.append(f"{cable}, on the same board.")
            elif each.carrier is None:
                remarks.append(f"{cable} by a `transport` of your own.")
        return remarks + [
            f"Frames arrive at {self.where(place)} from a board that does not answer. "
            "Give its `--port` too."
            for place in self._survey.unexplained
        ]

    def toml(self) -> str:
        first = self._first
        lines = [_HEAD, *(f"# {each}" for each in self.remarks)]
        for register in BoardRegisters.FREQUENCY, BoardRegisters.GAIN:
            lines.append(f"{register.name} = {float(f'{word_to_float(first.get(register)):.7g}')}")
        lines.append(f"width = {first.get(BoardRegisters.DESIGN, 'width')}")
        for board, name in self.names.items():
            lines += ["", "[[board]]", f'name = "{name}"']
            lines += [f'type = "{kind}"' for kind in [self.type_of(board)] if kind]
        for board, nodes in self._nodes.items():
            for node in nodes:
                lines += ["", "[[node]]", f'name = "{node}"', f'board = "{self.names[board]}"']
        return "\n".join([*lines, *self._links(), ""])

    def _links(self) -> Iterator[str]:
        for (source, destination, carrier), both_ways in self.cables.items():
            if source.board is destination.board:
                continue
            yield "\n[[link]]"
            yield f'from = "{self._nodes[source.board][source.node]}"'
            yield f'to = "{self._nodes[destination.board][destination.node]}"'
            yield f"ports = [{source.socket}, {destination.socket}]"
            if carrier not in (None, DEFAULT_TRANSPORT):
                yield f'transport = "{carrier}"'
            if not both_ways:
                yield "directed = true"


def _mute(seen: Sighting) -> bool:
    """Whether it comes by a patch cable from a board that cannot say what it hears in turn."""
    place = seen.destination
    near = (
        p for p in place.board.exits if (p.connector, p.socket) == (place.connector, place.socket)
    )
    return not seen.source.board.access and any(near)


def _order(seen: Sighting) -> float:
    """That of the file which the boards were built from."""
    board, connector, socket, _ = seen.source
    links = zip(board.plugs, board.links, strict=True)
    sent = (link for plug, link in links if (plug.connector, plug.socket) == (connector, socket))
    return next(sent, float("inf"))
