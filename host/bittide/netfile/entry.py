"""The keys of one node, link or table, in whatever format, and the line that each came from."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from ..errors import InputError
from ..network import values as rules
from ..network.values import RuleError, nearest, quote
from .units import Quantity, parse_spread

T = TypeVar("T")

GRAPH_KEYS = ("frequency", "gain", "latency")
CHOICE_KEYS = ("latency_attribute", "latency_unit", "directed", "ignore")
COORDINATES = ("latitude", "longitude")
NODE_KEYS = ("name", "ppm", "board", *COORDINATES)
LINK_KEYS = (
    *("from", "to", "latency", "directed", "initial_offset", "enabled"),
    *("ports", "transport", "logical_latency"),
)

_SYNONYMS = {
    "from": ("source", "src", "from_node", "sender"),
    "to": ("target", "destination", "dest", "dst", "to_node", "receiver"),
    "latency": ("delay", "length", "distance"),
    "initial_offset": ("offset",),
    "name": ("node",),
    "latitude": ("lat",),
    "longitude": ("lon", "lng", "long"),
    "gain": ("k",),
    "frequency": ("freq",),
    "at": ("time",),
    "kind": ("type",),
}
FLAGS = dict.fromkeys(("true", "yes", "y", "1", "on", "x", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "off", "falsch", "faux"), False
)
_TOP_KEYS = (
    *GRAPH_KEYS,
    *("directed", "topology", "controller", "oscillator", "depth", "drift", "wait"),
    "precise_time",
)
_DIGITS = re.compile(r"\s*\d{1,20}\s*")
_MOVE_UP = "Move it to the top of the file, above the first [table]."


@dataclass(frozen=True)
class Entry:
    """Values by key. `locate` gives "file:line" for a key, or for the whole entry given None."""

    values: Mapping[str, object]
    locate: Callable[[str | None], str]

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def over(self, other: "Entry") -> "Entry":
        """This entry, with the keys that it lacks taken from another."""
        return Entry(
            {**other.values, **self.values},
            lambda key: (other if key in other.values.keys() - self.values else self).locate(key),
        )

    def error(self, key: str | None, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.locate(key)}: {cause}.\n{remedy}")

    def bad(self, key: str, cause: str, remedy: str) -> InputError:
        """An error that quotes the value of a key."""
        return self.error(key, f"{key} = {quote(self.values[key])}: {cause}", remedy)

    def allow(self, keys: Collection[str]) -> None:
        """Refuses every other key."""
        for key in self.values:
            if key not in keys:
                guess = known_key(key, keys) or nearest(key, keys)
                remedy = f"The keys here are {', '.join(keys)}."
                if key in CHOICE_KEYS and key != "directed":
                    remedy = _MOVE_UP
                elif guess:
                    remedy = f'Did you mean "{guess}"?'
                elif key in _TOP_KEYS:
                    remedy = _MOVE_UP
                raise self.error(key, f"unknown key {quote(key)}", remedy)

    def get(self, key: str, example: str) -> object:
        if key not in self.values:
            raise self.error(None, f'"{key}" is missing', f"Add it, like {key} = {example}.")
        return self.values[key]

    def quantity(self, key: str, kind: Quantity) -> float:
        return self._parsed(key, kind.example, kind.parse)

    def quantities(self, **kinds: Quantity) -> dict[str, Any]:
        """Those of these keys that it has."""
        return {key: self.quantity(key, kind) for key, kind in kinds.items() if key in self}

    def texts(self, *keys: str) -> dict[str, Any]:
        """The same for names."""
        return {key: self.text(key) for key in keys if key in self}

    def plain(self, *keys: str) -> dict[str, Any]:
        """The same for whole numbers, which may be in quotes. They are not checked."""
        given = {key: self.values[key] for key in keys if key in self}
        return {
            key: int(value) if isinstance(value, str) and _DIGITS.fullmatch(value) else value
            for key, value in given.items()
        }

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Gives the line of a value that breaks one of the description's rules."""
        try:
            yield
        except RuleError as error:
            raise self.bad(error.key, error.cause, error.remedy) from None

    def positive(self, key: str, kind: Quantity) -> float:
        return self._ruled(rules.positive, key, self.quantity(key, kind))

    def not_negative(self, key: str, kind: Quantity) -> float:
        return self._ruled(rules.not_negative, key, self.quantity(key, kind))

    def spread(self, key: str = "ppm") -> float:
        """A bound on the errors of many oscillators."""
        return self._parsed(key, "100", parse_spread)

    def integer(self, key: str, lowest: int, highest: int) -> int:
        return self._ruled(rules.whole, key, self.plain(key)[key], lowest, highest)

    def flag(self, key: str, default: bool) -> bool:
        word = str(self.values.get(key, default)).strip().casefold()
        if word not in FLAGS:
            raise self.bad(key, "it is neither true nor false", f"Write {key} = true or false.")
        return FLAGS[word]

    def text(self, key: str) -> str:
        return self._ruled(rules.name, key, self.get(key, '"…"'))

    def optional_text(self, key: str) -> str | None:
        return self.text(key) if key in self else None

    def choice(self, key: str, options: Mapping[str, T]) -> T:
        """The option that a word picks, in either case."""
        return self._ruled(rules.choice, key, self.get(key, f'"{next(iter(options))}"'), options)

    def reference(self, key: str, indices: Mapping[str, int], noun: str) -> int:
        """The index of the node or board that a key names."""
        name = self.text(key)
        if name not in indices:
            guess = nearest(name, indices)
            remedy = f'Did you mean "{guess}"?' if guess else f"Add a [[{noun}]] of that name."
            raise self.error(key, f'unknown {noun} "{name}"', remedy)
        return indices[name]

    def pair(self, key: str, example: str) -> tuple["Entry", "Entry"]:
        """The two items of a list, each under the same key in an entry of its own."""
        items = self.get(key, example)
        if isinstance(items, str):
            items = re.split(r"\s*[,;]\s*|\s+", items.strip("[] "))
        if not isinstance(items, list) or len(items) != 2:
            raise self.bad(key, "it must be a list of two", f"Write it like {key} = {example}.")
        return Entry({key: items[0]}, self.locate), Entry({key: items[1]}, self.locate)

    def _parsed(self, key: str, example: str, parse: Callable[[object], float]) -> float:
        value = self.get(key, example)
        try:
            return parse(value)
        except InputError as error:
            cause, _, remedy = str(error).rpartition(".\n")
            raise self.bad(key, cause, remedy) from None

    def _ruled(self, rule: Callable[..., T], key: str, *arguments: object) -> T:
        try:
            return rule(key, *arguments)
        except RuleError as error:
            raise self.bad(key, error.cause, error.remedy) from None


def known_key(heading: str, keys: Collection[str]) -> str | None:
    """The key that a heading means, allowing for case, spaces and other words for the same."""
    word = re.sub(r"[\s_-]+", "_", heading.strip().casefold())
    return next((key for key in keys if word == key or word in _SYNONYMS.get(key, ())), None)
