"""Reading an Amaranth platform: its resources, its connectors and its packer options."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from amaranth.build import DiffPairs, Platform, Subsignal
from amaranth.build.plat import TemplatedPlatform
from amaranth.hdl import Fragment


@dataclass(frozen=True, kw_only=True)
class ResourcePin:
    """One bit of a resource.

    Attributes:
        name: The resource and its number, then any subsignal: "led_0", "uart_0.rx".
        partner: The other pin of a differential pair.
        driven: The FPGA may drive it.
        standard: None where the platform gives none.
    """

    name: str
    site: str
    partner: str | None = None
    driven: bool = False
    inverted: bool = False
    standard: str | None = None


@dataclass(frozen=True)
class Pinout:
    """Every pin that a platform names.

    Attributes:
        connectors: By a name such as "pmod_0", the package pin behind each of its own.
    """

    pins: tuple[ResourcePin, ...]
    connectors: Mapping[str, Mapping[str, str]]

    def find(self, name: str) -> ResourcePin | None:
        return next((pin for pin in self.pins if pin.name == name), None)

    @property
    def switched_supplies(self) -> bool:
        """Whether the connectors' banks stay off until gateware starts their regulators."""
        return any(pin.name.startswith("vccio_ctrl_") for pin in self.pins)

    @property
    def taken(self) -> set[str]:
        """The package pins of all resources."""
        return {site for pin in self.pins for site in (pin.site, pin.partner) if site}


def read_pinout(platform: Platform) -> Pinout:
    leads_to = dict(pair for connector in platform.connectors.values() for pair in connector)

    def site(name: str) -> str:
        while name in leads_to:  # One connector may be plugged into another.
            name = leads_to[name]
        return name

    def pins(signal: Subsignal, name: str, attrs: Mapping[str, Any]) -> Iterator[ResourcePin]:
        attrs = {**attrs, **signal.attrs}
        for io in signal.ios:
            if isinstance(io, Subsignal):
                yield from pins(io, f"{name}.{io.name}", attrs)
                continue
            standard = _standard(platform, attrs)
            pairs = io if isinstance(io, DiffPairs) else ((pin, None) for pin in io)
            for pin, partner in pairs:
                yield ResourcePin(
                    name=name,
                    site=site(pin),
                    partner=partner and site(partner),
                    driven=io.dir != "i",
                    inverted=io.invert,
                    standard=standard,
                )

    return Pinout(
        tuple(
            pin
            for (name, number), resource in platform.resources.items()
            for pin in pins(resource, f"{name}_{number}", {})
        ),
        {
            f"{name}_{number}": {pin: site(to) for pin, to in connector.mapping.items()}
            for (name, number), connector in platform.connectors.items()
        },
    )


def _standard(platform: Platform, attrs: Mapping[str, Any]) -> str | None:
    standard = attrs.get("IO_TYPE") or attrs.get("IO_STANDARD")
    try:
        return standard(platform) if callable(standard) else standard
    except AssertionError:  # It follows a bank's voltage, which the platform was not told.
        return None


class _Overrides(Exception):
    """Carries the options out of a build that is stopped before it makes anything."""


class _Probe(TemplatedPlatform):
    def toolchain_prepare(self, fragment: Fragment, name: str, **overrides: Any) -> NoReturn:
        raise _Overrides(overrides)


def packer_options(platform: type, override: str) -> list[str]:
    """What the platform's own flow would pass for an override such as "ecppack_opts".

    A platform states those only by handing them to its parent's `toolchain_prepare`. So it is given
    a parent that hands them back.
    """
    try:
        type(platform.__name__, (platform, _Probe), {})().toolchain_prepare(Fragment(), "top")
    except _Overrides as caught:
        options = caught.args[0].get(override, "")
        return shlex.split(options if isinstance(options, str) else " ".join(options))
    return []
