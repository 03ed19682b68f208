"""The way of a test, and of a waveform, to the user's logic on a virtual board."""

from collections.abc import Iterable, Mapping
from itertools import accumulate
from typing import Generic, TypeVar

from amaranth import Cat, Value

from bittide.errors import InputError
from bittide_platforms.user_logic import Name

from ..surroundings import Surroundings, unknown

Key = TypeVar("Key")


class Packing(Generic[Key]):
    """Values side by side in one wide port. `places` has the first bit and the width of each."""

    def __init__(self, values: Iterable[tuple[Key, Value]]) -> None:
        self._values = dict(values)
        widths = list(map(len, self._values.values()))
        places = zip(accumulate(widths, initial=0), widths, strict=False)
        self.places = dict(zip(self._values, places, strict=True))

    @property
    def value(self) -> Value:
        return Cat(self._values.values())

    def get(self, word: int, key: Key) -> int:
        first, width = self.places[key]
        return word >> first & (1 << width) - 1

    def put(self, word: int, key: Key, value: int) -> int:
        first, width = self.places[key]
        if not 0 <= value < 1 << width:
            raise InputError(
                f"{value} does not fit in {width} bits.\nGive 0 to {(1 << width) - 1}."
            )
        return word ^ (self.get(word, key) ^ value) << first


class Probes:
    """One board's. With `waves`, every signal of its logic is watched, under its node's name.

    Attributes:
        stimulus: What the test has put in the port of `driven`.
    """

    def __init__(self, surroundings: Mapping[str, Surroundings], *, waves: bool) -> None:
        self._surroundings, each = surroundings, surroundings.items()
        drivable = [((node, name), v) for node, at in each for name, v in at.drivable.items()]
        levels: list[tuple[Name, Value]] = [
            (("", node, name), value) for node, at in each for name, value in at.levels.items()
        ]
        traced = [
            ((node, *name), v) for node, at in each if waves for name, v in at.signals.items()
        ]
        self.driven, self.watched = Packing(drivable), Packing(levels + traced)
        self.traced = {name: self.watched.places[name] for name, _ in traced}
        self.stimulus = 0
        for key, signal in drivable:
            self.stimulus = self.driven.put(self.stimulus, key, signal.init % (1 << len(signal)))

    def drive(self, node: str, name: str, value: int) -> None:
        if name not in (names := self._surroundings[node].drivable):
            raise unknown(name, list(names))
        self.stimulus = self.driven.put(self.stimulus, (node, name), value)

    def level(self, word: int, node: str, name: str) -> int:
        """`word` is what the port of `watched` holds."""
        if name not in (names := self._surroundings[node].levels):
            raise unknown(name, list(names))
        return self.watched.get(word, ("", node, name))

    def has(self, node: str) -> bool:
        return node in self._surroundings
