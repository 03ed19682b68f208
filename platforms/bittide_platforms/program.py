"""Loading a built bitstream onto a board, through openFPGALoader."""

from pathlib import Path

from bittide.errors import InputError
from bittide.network import Network

from .boards import board_type_of
from .loader import check_version, load, loader_version
from .products import Product
from .tools import Progress, silent
from .usb import choose_device

__all__ = ["program"]

HOW_TO_BUILD = (
    "Run `bittide build`, or the script that builds your own logic into it. If you give `--board`, "
    "give the same to `build` and `program`."
)


def program(
    network: Network,
    directory: Path | str,
    *,
    name: str | None = None,
    port: str | None = None,
    progress: Progress = silent,
) -> Path:
    """Load one board with what `build` left in `directory`, and return that bitstream.

    It goes into the FPGA's SRAM, except on a board that is loaded through its flash.
    Nothing is loaded while it is in doubt which board is meant, and a load that openFPGALoader does
    not confirm raises DeviceError.

    Args:
        name: Which board of the network. Needed if there are several.
        port: The serial port of the board to load. Needed if several devices with this board's
            USB chip are plugged in, which only Linux can tell apart.
    """
    index = _choose(network, name)
    board = network.boards[index]
    model = board_type_of(board)
    product = Product(network, index, Path(directory))
    bitstream = product.bitstream
    if not bitstream.is_file():
        raise InputError(
            f'there is no bitstream for board "{board.name}" at {bitstream}.\n{HOW_TO_BUILD}'
        )
    if not product.is_current():
        raise InputError(
            f"{bitstream} was not built from this network as it now stands, or its platform or "
            f"the gateware's source has changed since.\n{HOW_TO_BUILD}"
        )

    place = f'board "{board.name}" ({model.name})'
    if not model.revisions:
        raise InputError(
            f"{place} has no loader that this command knows.\n"
            f"Load its bitstream, {bitstream}, with the board's own tool."
        )
    version = loader_version()
    check_version(version, min(each.least_version for each in model.revisions), place)
    revisions = {revision.usb_id: revision for revision in model.revisions}
    device = choose_device(place, revisions, port, alone=any(r.alone for r in model.revisions))
    revision = revisions[device.usb_id]
    check_version(version, revision.least_version, f"{place}, revision {revision.loader}")

    progress(f"Loading {board.name} ({model.name}) into {'flash' if model.flash else 'SRAM'}")
    load(place, model, revision, device.address, bitstream)
    return bitstream


def _choose(network: Network, name: str | None) -> int:
    try:
        return network.board_index(name)
    except InputError as error:
        raise InputError(
            f"{error} Boards are loaded one at a time: give `--name`, and `--port` with its serial "
            "port if several are plugged in."
        ) from None
