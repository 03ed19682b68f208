"""Loading built bitstreams onto boards, through openFPGALoader."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from bittide.errors import DeviceError, InputError
from bittide.network import Network
from bittide.network.layout import Layout
from bittide_hdl import Application

from .boards import board_type_of
from .loader import check_version, load, loader_version
from .products import Product
from .tools import Progress, silent
from .top import BoardTop
from .usb import UsbDevice, choose_device, has_addresses

__all__ = ["program", "program_all"]

HOW_TO_BUILD = (
    "Run `bittide build`, or your own script for it. If you give `--board` or `--application`, "
    "give the same to `build` and `program`."
)
_ASKINGS = 3

T = TypeVar("T")


def program(
    network: Network,
    directory: Path | str,
    *,
    application: Application | None = None,
    name: str | None = None,
    port: str | None = None,
    flash: bool = False,
    progress: Progress = silent,
) -> Path:
    """Load one board with what `build` left in `directory`, and return that bitstream.

    Nothing is loaded while it is in doubt which board is meant, and a load that openFPGALoader does
    not confirm raises DeviceError.

    Args:
        application: The bitstream must hold this logic. Without it, one that holds any is loaded
            only if the files that it came from are unchanged.
        name: Which board of the network. Needed if there are several.
        port: The serial port of the board to load. Needed if several devices with this board's
            USB chip are plugged in, which only Linux can tell apart.
        flash: Write the flash, from which the board starts by itself, and not the FPGA's SRAM.
            Some types of board are always loaded so.
    """
    job = _Job(Product(network, _choose(network, name), Path(directory)), application, flash)
    job.run(job.find(port), progress)
    return job.bitstream


def program_all(
    network: Network,
    directory: Path | str,
    *,
    application: Application | None = None,
    ports: Sequence[str] = (),
    flash: bool = False,
    ask: Callable[[str], object] = input,
    progress: Progress = silent,
) -> list[Path]:
    """As `program`, for each board in turn. No board is loaded unless every bitstream will do.

    Args:
        ports: The serial port of each board, in the network's order. Without them, a board that
            its USB chip does not tell from the others is asked for.
        ask: Shows a request to plug a board in, and returns once that is done. It raises EOFError
            if nobody is there.
    """
    boards = range(len(network.boards))
    jobs = [_Job(Product(network, board, Path(directory)), application, flash) for board in boards]
    if ports:
        for job, device in zip(jobs, _behind(ports, jobs), strict=True):
            job.run(device, progress)
    else:
        _check_power(jobs)
        loaded: dict[_Job, UsbDevice] = {}
        for job in jobs:
            loaded[job] = _await(job, job.rivals(jobs), loaded, ask)
            job.run(loaded[job], progress)
    return [job.bitstream for job in jobs]


class _Job:
    """The loading of one board. Making it checks all that does not depend on what is plugged in."""

    def __init__(self, product: Product, application: Application | None, flash: bool) -> None:
        board = product.network.boards[product.board]
        self.name, self.bitstream = board.name, product.bitstream
        self._model = model = board_type_of(board)
        self.place = f'board "{board.name}" ({model.name})'
        self.flash = flash or model.flash
        self.alone = any(revision.alone for revision in model.revisions)
        self._revisions = {revision.usb_id: revision for revision in model.revisions}
        _require_current(product, application)
        if not model.revisions:
            raise InputError(
                f"{self.place} has no loader that this command knows.\n"
                f"Load its bitstream, {self.bitstream}, with the board's own tool."
            )
        self._version = loader_version()
        least = min(revision.least_version for revision in model.revisions)
        check_version(self._version, least, self.place)

    @property
    def shares_the_bus(self) -> bool:
        """Whether it can be loaded while a board with the same USB chip is plugged in."""
        return has_addresses() and not self.alone

    def rivals(self, jobs: Sequence["_Job"]) -> list["_Job"]:
        """The others whose boards may have the same USB chip."""
        chips = self._revisions.keys()
        return [job for job in jobs if job is not self and not chips.isdisjoint(job._revisions)]

    def find(self, port: str | None, loaded: Collection[UsbDevice] = ()) -> UsbDevice:
        return choose_device(self.place, self._revisions, port, alone=self.alone, loaded=loaded)

    def require_absent(self) -> None:
        with suppress(DeviceError):
            self.find(None)
            raise InputError(f"a board like {self.place} is still plugged in.\nUnplug it first.")

    def run(self, device: UsbDevice, progress: Progress) -> None:
        place, model, revision = self.place, self._model, self._revisions[device.usb_id]
        check_version(self._version, revision.least_version, f"{place}, revision {revision.loader}")
        progress(f"Loading {self.name} ({model.name}) into {'flash' if self.flash else 'SRAM'}")
        load(place, model, revision, device.address, self.bitstream, flash=self.flash)


def _require_current(product: Product, application: Application | None) -> None:
    network, bitstream = product.network, product.bitstream
    network.require_application(application)
    if not bitstream.is_file():
        name = network.boards[product.board].name
        raise InputError(
            f'there is no bitstream for board "{name}" at {bitstream}.\n{HOW_TO_BUILD}'
        )
    if not product.is_current():
        raise InputError(
            f"{bitstream} was not built from this network as it now stands, or its "
            f"platform or the gateware's source has changed since.\n{HOW_TO_BUILD}"
        )
    if application is not None:
        if not product.holds(
            BoardTop(Layout(network), product.board, application=application).logic
        ):
            raise InputError(
                f"{bitstream} does not hold this application as it now stands.\n{HOW_TO_BUILD}"
            )
    elif source := product.changed_source():
        raise InputError(
            f"{bitstream} holds your own logic, and {source} has changed or gone since.\n"
            f"{HOW_TO_BUILD}"
        )


def _choose(network: Network, name: str | None) -> int:
    try:
        return network.board_index(name)
    except InputError as error:
        raise InputError(
            f"{error} Give `--all` to load them one at a time. Or give `--name`, and `--port` with "
            "its serial port if several are plugged in."
        ) from None


def _behind(ports: Sequence[str], jobs: Sequence[_Job]) -> list[UsbDevice]:
    remedy = "Give `--port` once for each board, in the order of the file, or leave it out."
    if len(ports) != len(jobs):
        raise InputError(f"the boards number {len(jobs)}, and the ports {len(ports)}.\n{remedy}")
    devices = [job.find(port) for job, port in zip(jobs, ports, strict=True)]
    for place, device in enumerate(devices):
        if (first := devices.index(device)) != place:
            raise InputError(f"{ports[first]} and {ports[place]} lead to one board.\n{remedy}")
    return devices


def _check_power(jobs: Sequence[_Job]) -> None:
    for place, job in enumerate(jobs):
        for later in job.rivals(jobs[place:]):
            if not (job.flash or later.shares_the_bus):
                raise InputError(
                    f"{job.place} must be unplugged before {later.place} can be loaded, and would "
                    "forget its bitstream.\nGive `--flash`. Or, if it has another supply, load "
                    "each board with `--name`."
                )


def _await(
    job: _Job, rivals: Sequence[_Job], loaded: dict[_Job, UsbDevice], ask: Callable[[str], object]
) -> UsbDevice:
    """The job's device, for which the user is asked unless there is no doubt."""
    if not rivals:
        with suppress(InputError, DeviceError):
            return job.find(None)
    stay = [each.name for each in rivals if each in loaded and job.shares_the_bus]
    leave = [each.name for each in rivals if each.name not in stay]
    request = f"Plug in {job.place}"
    request += f", and unplug {', '.join(leave)}." if leave else "."
    request += f" Leave {', '.join(stay)} plugged in." if stay else ""

    # With no address, a board that has been loaded is told from the next only by having gone.
    if not has_addresses() and (done := [each.name for each in rivals if each in loaded]):
        _ask_until(job.require_absent, f"Unplug {', '.join(done)}.", job, ask)
    return _ask_until(lambda: job.find(None, loaded.values()), request, job, ask)


def _ask_until(check: Callable[[], T], request: str, job: _Job, ask: Callable[[str], object]) -> T:
    cause, askings = "", 0
    while True:
        try:
            ask(f"{cause}{request} Then press Enter.")
            return check()
        except EOFError:
            raise InputError(
                f"{job.place} has to be asked for, and the input has ended.\n"
                "Run this in a terminal, or say which board is which with `--port` or `--name`."
            ) from None
        except (InputError, DeviceError) as error:
            if (askings := askings + 1) == _ASKINGS:
                raise
            cause = f"{str(error).splitlines()[0]}\n"
