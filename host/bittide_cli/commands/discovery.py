"""The command that asks boards how they are cabled."""

from argparse import Namespace
from contextlib import ExitStack

from bittide.connection import Connection
from bittide.discovery.survey import survey
from bittide.discovery.writing import Description
from bittide.errors import InputError
from bittide.files import explained, replacing
from bittide.port import canonical
from bittide_platforms.boards.catalogue import listings

from ..output import Output
from ..status import Status
from .files import check_target
from .ports import describe_ports


def discover(options: Namespace, output: Output) -> Status:
    if not options.port:
        raise InputError(f"give the `--port` of a board.\n{describe_ports()}")
    if options.output:
        check_target(options.output, force=options.force, inputs=())
    with ExitStack() as stack:
        ports = {canonical(port): port for port in options.port}.values()
        bauds = [options.baud] if options.baud else []
        connections = [stack.enter_context(Connection(port, bauds=bauds)) for port in ports]
        found = Description(survey(connections), listings())
    if options.output:
        with explained(options.output), replacing(options.output) as staged:
            staged.write_text(found.toml(), encoding="utf-8")
    cables = [
        (found.where(each.source), found.where(each.destination), both_ways)
        for each, both_ways in found.cables.items()
    ]
    if options.json:
        document = {
            "boards": [{"name": n, "type": found.type_of(b)} for b, n in found.names.items()],
            "cables": [{"from": a, "to": b, "directed": not both} for a, b, both in cables],
            "remarks": found.remarks,
        }
        files = {"files": {"network": str(options.output)}} if options.output else {}
        output.json({**document, **files})
    elif options.output:
        output.line(f"Boards: {', '.join(found.names.values())}")
        for a, b, both in cables:
            output.line(f"{a} {'↔' if both else '→'} {b}")
        for remark in found.remarks:
            output.line(remark)
        output.line(f"Network: {options.output}")
    else:
        for line in found.toml().splitlines():
            output.line(line)
    return Status.DONE
