"""Makes a `BoardType` of a platform, its constraints file if it has one, and a user's own pins.

What the user names comes first, then the file, then the defaults. A link port of the file has a
number that people rely on, so a clash with it is an error. An LED, a default port, and the file's
synthesiser, pulse and pull-ups give way.
"""

from dataclasses import replace
from typing import Any

from amaranth.build import Platform

from bittide.errors import InputError
from bittide.network import Board, NamedPins
from bittide.protocol import BAUD

from .catalogue import Listing, listings
from .chips import Chip, check_before_making, chip_of
from .classes import bundled_class, describe
from .headers import Headers, is_pmod
from .leds import choose_leds
from .model import BoardType, Connector
from .phys import read_phys, with_stated_delays
from .resources import Pinout, ResourcePin, packer_options, read_pinout

_PACKER_OVERRIDES = {"ecp5": "ecppack_opts", "gowin": "gowin_pack_opts"}


def derive(cls: type, name: str, board: Board) -> BoardType:
    """Raises InputError, in a sentence, if the type `name` cannot be built."""
    platform, chip, pinout, options = _read(cls, name)
    listing = _listing(cls)
    crystal, crystal_hz = _crystal(name, platform, chip, pinout)
    headers = Headers(f'board "{board.name}"', name, chip, pinout, _corrections(listing))
    headers.reserve("the crystal", crystal.site, crystal.partner)

    listed = [
        headers.take(port, f"the board's own link port {number}")
        for number, port in enumerate((board.ports is None and listing.ports) or ())
    ]
    if named := board.uart or listing.uart:
        rx, tx = _named_uart(named, headers)
    else:
        rx, tx = _own_uart(name, pinout, headers)
    ports = listed or [headers.take(p, f"link port {n}") for n, p in enumerate(board.ports or ())]
    pulse = headers.take(board.pulse, "the pulse") if board.pulse else None
    synthesiser = _synthesiser(board, listing, headers)
    if board.ports is None and listing.ports is None:
        ports = _free_pmods(pinout, headers)
    if pulse is None and listing.pulse:
        pulse = _if_free(listing.pulse, "the pulse", headers)
    pulled_up = [_if_free(pin, "a pull-up", headers) for pin in listing.pulled_up]

    phys = read_phys(listing.ethernet, pinout) if listing.ethernet else None

    # Our flow always compresses, and ecppack takes an option only once.
    options = [option for option in options if option != "--compress"]
    # nextpnr has to agree with gowin_pack on these.
    freed = [each[2:] for each in options if each in ("--sspi_as_gpio", "--i2c_as_gpio")]
    return BoardType(
        name=name,
        description=(name == listing.name and listing.description) or chip.title,
        family=chip.family,
        device=chip.device,
        logic_cells=chip.logic_cells,
        plls=chip.plls,
        max_clock_hz=chip.max_clock_hz,
        rpll_vco_hz=chip.rpll_vco_hz,
        crystal=crystal.site,
        crystal_hz=crystal_hz,
        crystal_standard=crystal.standard,
        crystal_on_pll_pad=crystal.site in chip.pll_pads,
        uart_rx=rx.site,
        uart_rx_standard=rx.standard,
        uart_tx=tx.site,
        uart_tx_standard=tx.standard,
        io_standard=chip.io_standard,
        ports=tuple(ports),
        synthesiser=synthesiser,
        leds=choose_leds(listing.leds, pinout, headers, chip.io_standard),
        yosys=chip.yosys,
        nextpnr=(*chip.nextpnr, *(word for each in freed for word in ("--vopt", each))),
        packer=(*chip.packer, *options),
        loaders=tuple(revision.loader for revision in listing.revisions),
        revisions=listing.revisions,
        flash=listing.flash,
        ships_locked=listing.ships_locked,
        pulse=pulse,
        pulled_up=tuple(each.inputs[0].site for each in pulled_up if each),
        baud=board.baud or listing.baud or BAUD,
        ethernet=with_stated_delays(phys, board),
    )


def headers_of(cls: type, board: Board) -> Headers:
    """With no pin taken."""
    _, chip, pinout, _ = _read(cls, board.type)
    return Headers(f'board "{board.name}"', board.type, chip, pinout, _corrections(_listing(cls)))


def _read(cls: type, name: str) -> tuple[Platform, Chip, Pinout, list[str]]:
    """All that runs the platform's own code."""
    if not issubclass(cls, Platform):
        raise InputError(
            f"{name} is not an Amaranth platform.\nDerive it from one of `amaranth.vendor`."
        )
    try:
        check_before_making(name, cls)
        platform = cls()
        chip = chip_of(name, platform)
        override = _PACKER_OVERRIDES.get(chip.family)
        options = packer_options(cls, override) if override else []
        return platform, chip, read_pinout(platform), options
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} cannot be read as a platform: {describe(error)}.\n"
            "Correct the class, which must need no arguments."
        ) from None


def _listing(cls: Any) -> Listing:
    """That of the class, or of a parent all of whose pins it keeps."""
    by_platform = {each.platform: each for each in listings().values()}
    for parent in cls.__mro__:
        name = f"{parent.__module__}:{parent.__name__}"
        if name in by_platform and parent is bundled_class(name):
            if parent is cls or _wiring(parent()) <= _wiring(cls()):
                return by_platform[name]
            break
    return Listing()


def _wiring(platform: Platform) -> set[str]:
    return set(map(repr, [*platform.resources.values(), *platform.connectors.values()]))


def _corrections(listing: Listing) -> dict[str, str]:
    leds = listing.leds or ()
    return {led.resource: led.io_standard for led in leds if led.resource and led.io_standard}


def _crystal(
    name: str, platform: Platform, chip: Chip, pinout: Pinout
) -> tuple[ResourcePin, float]:
    default = platform.default_clk
    pin = pinout.find(f"{default}_0")
    if pin is None or platform.lookup(default).clock is None:
        clocks = [each.name for each in platform.resources.values() if each.clock]
        cause = f"its default clock, {default}, is not a pin with a frequency"
        first = f"If {clocks[0]} is wired up, make it" if clocks else "Fit one, make its pin"
        raise InputError(
            f"{name} has no crystal: {cause if default else 'it has no `default_clk`'}.\n"
            f"{first} the `default_clk` of a subclass, and give that to `--board`."
        )
    if pin.partner and chip.family != "ecp5":
        raise InputError(
            f"{name} has a differential clock, which is only built for an ECP5.\n"
            "Make a single-ended one the `default_clk` of a subclass, and give that to `--board`."
        )
    return pin, float(platform.lookup(default).clock.frequency)


def _own_uart(name: str, pinout: Pinout, headers: Headers) -> tuple[ResourcePin, ResourcePin]:
    rx, tx = pinout.find("uart_0.rx"), pinout.find("uart_0.tx")
    if rx and tx and not any(pin.inverted or pin.partner for pin in (rx, tx)):
        if tx.standard is None and (volts := headers.low_voltage(tx.site)):
            raise InputError(
                f"{name} gives its UART no I/O standard, in a bank that runs on {volts} V.\n"
                "Give it one in a subclass, or name other pins as `uart` in its [[board]]."
            )
        headers.reserve("the serial port", rx.site, tx.site)
        return rx, tx
    raise InputError(
        f"{name} has no UART{' of plain pins' if rx and tx else ''}.\nWire a 3.3 V serial adapter "
        f"to two pins, and name them in its [[board]], like uart = {{ {_spare(pinout)} }}."
    )


def _spare(pinout: Pinout) -> str:
    """Two pins for an example, if possible ones that no resource has."""
    taken = pinout.taken
    for connector, pins in pinout.connectors.items():
        free = [pin for pin, site in pins.items() if site not in taken]
        if len(free) > 1 and not pinout.switched_supplies:
            return f'connector = "{connector}", rx = "{free[0]}", tx = "{free[1]}"'
    return 'rx = "FPGA pin", tx = "FPGA pin"'


def _named_uart(named: NamedPins, headers: Headers) -> tuple[ResourcePin, ResourcePin]:
    if (len(named.inputs), len(named.outputs)) != (1, 1):
        cause = "a serial port has one input and one output"
        raise headers.error(named, "inputs", cause, "Name RX as the one and TX as the other.")
    connector = headers.take(named, "the serial port")
    rx = ResourcePin(name="uart_0.rx", site=connector.inputs[0].site)
    return rx, replace(rx, name="uart_0.tx", site=connector.outputs[0].site)


def _synthesiser(board: Board, listing: Listing, headers: Headers) -> Connector | None:
    if board.synthesiser is None:
        own = listing.synthesiser
        return _if_free(own, "the synthesiser", headers) if own else None
    if len(board.synthesiser.inputs) != 1:
        cause = "a synthesiser has one input, its clock"
        raise headers.error(board.synthesiser, "inputs", cause, "Name one pin.")
    return headers.take(board.synthesiser, "the synthesiser")


def _free_pmods(pinout: Pinout, headers: Headers) -> list[Connector]:
    """Those whose eight pins have no other use, and carry 3.3 V."""
    taken = pinout.taken
    ports = (
        _if_free(NamedPins(connector=name), name, headers)
        for name, pins in pinout.connectors.items()
        if name.lower().startswith("pmod") and is_pmod(pins) and taken.isdisjoint(pins.values())
        if not any(map(headers.low_voltage, pins.values()))
    )
    return [port for port in ports if port]


def _if_free(named: NamedPins, use: str, headers: Headers) -> Connector | None:
    connector = headers.find(named)
    if headers.is_free(*(pin.site for pin in (*connector.outputs, *connector.inputs))):
        return headers.take(named, use)
    return None
