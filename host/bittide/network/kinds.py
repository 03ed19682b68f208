"""How each package finds its share of a transport, an oscillator or a control law.

A network names a built-in kind by a word, and each package keeps a table from those words to its
own classes. A user's kind is one object instead, whose class derives from each package's base.
"""

from collections.abc import Mapping
from typing import TypeVar, cast

from ..errors import InputError
from .values import choice

Part = TypeVar("Part")


class Kind:
    """Something that messages and recordings call by its `name`."""

    name: str

    def __repr__(self) -> str:
        return self.name


class RecordedKind(str):
    """The name of a kind in a recording. If that was a user's own, nothing else is known of it."""


def chosen(key: str, kind: object, words: Mapping[str, str]) -> object:
    """The rule for a field that holds a kind. `words` has each spelling of the built-in ones."""
    if isinstance(kind, RecordedKind):
        return words.get(kind, kind)
    if isinstance(kind, str | int | None):
        return choice(key, kind, words)
    return find(cast(Kind, kind), object, {})


def find(kind: str | Kind, base: type, built_in: Mapping[str, Part], *, offer: str = "") -> Part:
    """What one package knows of a kind.

    `base` is the class of the values of `built_in`. If users derive from its subclasses instead,
    `offer` names those.
    """
    if isinstance(kind, str):
        if kind not in built_in:
            raise InputError(
                f'there is no built-in kind "{kind}".\nChoose one of {", ".join(built_in)}, or '
                "put an object of your own class in the network."
            )
        return built_in[kind]
    if isinstance(kind, type):
        raise InputError(f"{kind.__name__} is a class.\nGive an object of it: {kind.__name__}().")
    own = type(kind).__name__
    if not isinstance(kind, base):
        raise InputError(
            f"the class {own} does not derive from {offer or base.__name__}, which this needs.\n"
            "See docs/extending.md, or for a control law docs/research.md."
        )
    if not isinstance(getattr(kind, "name", None), str):
        raise InputError(f'the class {own} has no name.\nGive it one, like name = "{own}".')
    return kind  # type: ignore[return-value]
