"""The user's logic for one board, elaborated on that board's platform.

That is done at once, since only then are its pins known. The rest of a design has no platform.
"""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from amaranth import ClockDomain, DomainRenamer, Elaboratable, Module, Signal, Value
from amaranth.back import rtlil
from amaranth.build import Platform
from amaranth.hdl import Fragment
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from bittide.errors import InputError
from bittide.files import digest
from bittide_hdl import Application, BusSignature, PayloadSignature

from .boards.classes import describe, with_current_folder
from .families import Pad
from .lending import Lender, UserPort
from .sources import noting_reads, sources

Name = tuple[str, ...]


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """For running the user's code. Says whose it was, if it fails."""
    try:
        with with_current_folder():
            yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from error
    except Exception as error:
        raise InputError(f"{what} fails: {describe(error)}.\nCorrect it.") from error


class Elaborated(Elaboratable):
    """Stands for `logic`, and has its attributes.

    Attributes
    ----------
    text : str
        Its RTLIL, which holds all that it does.
    signals : dict
        Each of its signals, by its submodules' names and its own.
    """

    def __init__(self, logic: Elaboratable, platform: Platform | None) -> None:
        self._logic = logic
        before = len(list(platform.iter_pins())) if platform else 0
        self._fragment = Fragment.get(logic, platform)
        for pin, _, buffer in list(platform.iter_pins())[before:] if platform else ():
            self._fragment.add_subfragment(Fragment.get(buffer, platform), f"pin_{pin.name}")

        if "sync" in self._fragment.domains:
            raise InputError("it defines the domain `sync`, which is the node's.\nLeave that out.")

        # Alone, with its inputs driven, it shows the mistakes that would be found much later.
        alone = Module()
        alone.domains.sync = sync = ClockDomain()
        alone.submodules.logic = DomainRenamer({})(self._fragment)  # Converting changes a fragment.
        ports = [sync.clk, sync.rst]
        for _, member, value in self.members:
            ports.append(Signal(len(inner := Value.cast(value)), name=f"port{len(ports)}"))
            if member.flow != In:
                alone.d.comb += ports[-1].eq(inner)
            elif isinstance(inner, Signal):
                alone.d.comb += inner.eq(ports[-1])
        self.text, names = rtlil.convert_fragment(
            Fragment.get(alone, None), ports, emit_src=False, missing_domain=lambda name: None
        )
        self.signals: dict[Name, Signal] = {
            name[2:]: signal
            for signal, name in names.items()
            if len(name) > 2 and signal is not sync.clk and signal is not sync.rst
        }

    @property
    def members(self) -> list[tuple[Name, wiring.Member, Any]]:
        """The ports of its signature, if it has one."""
        if not isinstance(self._logic, wiring.Component):
            return []
        ports = self._logic.signature.flatten(self._logic)
        return [(tuple(map(str, path)), member, value) for path, member, value in ports]

    @property
    def instances(self) -> set[str]:
        """The types of its `Instance`s."""
        used, defined = (
            re.findall(rf"(?m)^ *{key} \\(\S+)", self.text) for key in ("cell", "module")
        )
        return set(used) - set(defined)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._logic, name)

    def elaborate(self, platform: Platform | None) -> Fragment:
        return self._fragment


class UserLogic:
    """An `Application` that has `application` make the logic, and elaborates it.

    `lender` is called once there is some logic to lend a platform to.

    Attributes:
        parts, ports: By the name of each node that has logic.
        sources: The digest of each file that the logic may have come from, when it was made.
    """

    def __init__(self, application: Application | None, lender: Callable[[], Lender]) -> None:
        self._application, self._make_lender = application, lender
        self._lender: Lender | None = None
        self.parts: dict[str, Elaborated] = {}
        self.ports: dict[str, list[UserPort]] = {}
        self.sources: dict[Path, str] = {}

    def __call__(self, name: str, signature: PayloadSignature) -> Elaborated | None:
        if self._application is None:
            return None
        self._lender = lender = self._lender or self._make_lender()
        before = len(lender.ports)
        with noting_reads(read := set[str]()), blaming(f'the logic of node "{name}"'):
            logic = self._application(name, signature)
            if logic is not None:
                _check_members(logic, signature)
                self.parts[name] = Elaborated(logic, lender.platform)
                self.ports[name] = lender.ports[before:]
        paths = sources(read, self._application, type(logic))
        self.sources |= {path: digest(path) for path in paths}
        return self.parts.get(name)

    @property
    def pads(self) -> list[Pad]:
        return [pad for ports in self.ports.values() for port in ports for pad in port.pads]

    @property
    def verilog(self) -> str:
        """What the logic has given to `platform.add_file`."""
        files = self._lender.platform.extra_files if self._lender else {}
        if others := [name for name in files if not name.endswith((".v", ".sv"))]:
            raise InputError(f"the logic adds the file {others[0]}.\nAdd only Verilog.")
        texts = (text if isinstance(text, str) else text.decode() for text in files.values())
        return "\n".join(texts)

    @property
    def digest(self) -> str | None:
        """Changes with what the logic does, and with its pins. None if there is no logic."""
        facts = [(name, part.text) for name, part in self.parts.items()], self.pads, self.verilog
        return hashlib.sha256(repr(facts).encode()).hexdigest() if self.parts else None


def _check_members(logic: object, signature: PayloadSignature) -> None:
    members = dict(logic.signature.members) if isinstance(logic, wiring.Component) else {}
    if not _takes(members.get("node"), signature):
        raise InputError(
            f"{type(logic).__name__} is not a component with the member `node: In(signature)`.\n"
            "Give it that, or return None for a node without logic."
        )
    buses = (BusSignature(byte_select=each) for each in (False, True))
    if "bus" in members and not any(_takes(members["bus"], each) for each in buses):
        raise InputError(
            "its member `bus` is for the host's registers.\n"
            "Make it `In(BusSignature())`, or give it another name."
        )


def _takes(member: wiring.Member | None, signature: wiring.Signature) -> bool:
    if member is None or not member.is_signature:
        return False
    return member.signature.members == signature.flip().members


def require_some(application: Application | None, boards: Iterable[UserLogic]) -> None:
    """Raises InputError if an application has made no logic for any of a network's boards."""
    if application is not None and not any(each.parts for each in boards):
        raise InputError(
            "the application gives None for every node.\nHave it `return` a component."
        )
