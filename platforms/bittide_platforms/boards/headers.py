"""From pins that are named by connector to pins of the package, and the checks on the way."""

import re
from collections.abc import Mapping
from dataclasses import replace
from statistics import mode

from bittide.errors import InputError
from bittide.network import NamedPins

from .chips import Chip
from .model import Connector, HeaderPin
from .packages import package_pins
from .resources import Pinout

_PMOD_OUTPUTS, _PMOD_INPUTS = ("1", "2", "3", "4"), ("7", "8", "9", "10")

_LOW_VOLTAGE = re.compile(r"(?:LVCMOS|SSTL|HSUL|HSTL)(1|2)(\d+)")
"""The standards that need a bank below 3.3 V."""


def is_pmod(pins: Mapping[str, str]) -> bool:
    """Whether a connector has the eight signal pins of a PMOD, under their usual numbers."""
    return pins.keys() == {*_PMOD_OUTPUTS, *_PMOD_INPUTS}


class Headers:
    """Hands out the pins of one board, each once.

    `board` is its name in errors that have no file and line. `corrections` holds, by the name of
    a resource, the I/O standard that a constraints file gives in place of the platform's.
    """

    def __init__(
        self, board: str, name: str, chip: Chip, pinout: Pinout, corrections: Mapping[str, str]
    ) -> None:
        self._board, self._name, self._chip = board, name, chip
        self._pinout, self._corrections = pinout, corrections
        self._uses: dict[str, str] = {}

    def is_free(self, *sites: str) -> bool:
        return self._uses.keys().isdisjoint(sites)

    def reserve(self, use: str, *sites: str | None) -> None:
        self._uses |= dict.fromkeys(filter(None, sites), use)

    def low_voltage(self, site: str) -> str | None:
        """The volts of a pin's bank, if they are known to be below 3.3."""
        return None if (volts := self._voltage(site)) == "3.3" else volts

    def _voltage(self, site: str) -> str | None:
        """The volts of a pin's bank, if they are known.

        They are as a correction has them, or else as most of its outputs do: platforms have slips.
        """
        banks = package_pins(self._chip) or {}
        if (bank := banks.get(site)) is None:
            return None
        outputs = [pin for pin in self._pinout.pins if pin.driven and banks.get(pin.site) == bank]
        standards = [
            self._corrections[pin.name] for pin in outputs if pin.name in self._corrections
        ]
        standards = standards or [pin.standard for pin in outputs if pin.standard]
        return mode([_low_volts(each) or "3.3" for each in standards] or [None])

    def fault(
        self, site: str, standard: str, outputs: Mapping[str, str], driven: bool
    ) -> str | None:
        """Why a pin cannot have this I/O standard, beside `outputs` that have theirs.

        An input may have a lower one than its bank.
        """
        if not self._is_on_chip(site):
            return f"the {self._chip.device} has no such I/O pin"
        banks = package_pins(self._chip) or {}
        beside = [each for other, each in outputs.items() if banks.get(other) == banks.get(site)]
        bank = self._voltage(site) or (_volts(beside[0]) if beside else None)
        wanted = _volts(standard) if banks.get(site) is not None else None
        if wanted and bank and (wanted > bank or (driven and wanted != bank)):
            return f"its bank runs on {bank} V, and {standard} needs {wanted}"
        return None

    def find(self, named: NamedPins) -> Connector:
        """The pins, whether they are free or not. Each must be on the chip, in a bank at 3.3 V."""
        header, sites = self._connector(named)
        if not (named.outputs or named.inputs):
            if sites is None or not is_pmod(sites):
                raise self.error(
                    named,
                    "connector",
                    f"{header} of {self._name} is not a PMOD of eight pins",
                    "Name its `outputs` and `inputs`.",
                )
            named = replace(named, outputs=_PMOD_OUTPUTS, inputs=_PMOD_INPUTS)
        labels = iter(named.labels)

        def pins(key: str) -> tuple[HeaderPin, ...]:
            found = []
            for pin in map(str, getattr(named, key)):
                site = self._site(named, key, pin, sites)
                found.append(HeaderPin(next(labels, f"pin {pin}"), site))
            return tuple(found)

        ground = "pin 5 (GND)" if sites and is_pmod(sites) else "GND"
        outputs, inputs = pins("outputs"), pins("inputs")
        return Connector(named.header or header, outputs, inputs, named.ground or ground)

    def take(self, named: NamedPins, use: str) -> Connector:
        """The pins for one `use`, such as "link port 0". None of them may have another."""
        connector = self.find(named)
        for key in "outputs", "inputs":
            for pin in getattr(connector, key):
                if not self.is_free(pin.site):
                    other = self._uses[pin.site]
                    raise self.error(
                        named,
                        key,
                        f"{connector.header} {pin.label} is used twice: "
                        + (f"both times by {use}" if other == use else f"by {use} and by {other}"),
                        "Choose another pin. A [[board.port]] replaces all the board's own ports, "
                        "and `port = []` removes them.",
                    )
                self.reserve(use, pin.site)
        return connector

    def error(self, named: NamedPins, key: str, cause: str, remedy: str) -> InputError:
        return InputError(f"{named.places.get(key, self._board)}: {cause}.\n{remedy}")

    def _connector(self, named: NamedPins) -> tuple[str, Mapping[str, str] | None]:
        if named.connector is None:
            return "FPGA", None
        if self._pinout.switched_supplies:
            raise self.error(
                named,
                "connector",
                f"the connectors of {self._name} have no supply, since this gateware does not "
                "start their regulators",
                "Leave `connector` out, and name pins of the FPGA in a bank with a fixed 3.3 V.",
            )
        connectors = self._pinout.connectors
        if found := _spelling(named.connector, connectors):
            return found, connectors[found]
        raise self.error(
            named,
            "connector",
            f'{self._name} has no connector "{named.connector}"',
            f"Its connectors are {', '.join(connectors)}."
            if connectors
            else "Its platform has none: leave `connector` out, and name the FPGA's own pins.",
        )

    def _site(self, named: NamedPins, key: str, pin: str, sites: Mapping[str, str] | None) -> str:
        if sites is None:
            site = pin.upper()
        elif found := _spelling(pin, sites):
            site = sites[found]
        else:
            cause = f'{named.connector} of {self._name} has no pin "{pin}" that reaches the FPGA'
            raise self.error(named, key, cause, f"Its pins are {', '.join(sites)}.")
        self._check_on_chip(named, key, pin, site)
        return site

    def _is_on_chip(self, site: str) -> bool:
        banks = package_pins(self._chip)
        return bool(site in banks if banks else re.fullmatch(r"[A-Z]{0,2}[0-9]{1,3}", site))

    def _check_on_chip(self, named: NamedPins, key: str, pin: str, site: str) -> None:
        if not self._is_on_chip(site):
            raise self.error(
                named,
                key,
                f'the {self._chip.device} of {self._name} has no I/O pin "{site}"',
                "Name a pin of its package, or give `connector` and a pin of that.",
            )
        if volts := self.low_voltage(site):
            raise self.error(
                named,
                key,
                f'pin "{pin}" of {self._name} is in a bank that runs on {volts} V, and wires '
                "carry 3.3 V",
                "Choose a pin of another bank.",
            )


def _low_volts(standard: str) -> str | None:
    return f"{low[1]}.{low[2]}" if (low := _LOW_VOLTAGE.match(standard)) else None


def _volts(standard: str) -> str | None:
    """None for a standard that does not say, such as LVDS."""
    return "3.3" if "33" in standard else _low_volts(standard)


def _spelling(word: str, names: Mapping[str, object]) -> str | None:
    """The name that a word is, in any case."""
    alike = (name for name in names if name.casefold() == word.casefold())
    return word if word in names else next(alike, None)
