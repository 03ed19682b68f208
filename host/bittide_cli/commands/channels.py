"""The command that takes channels into a file."""

from argparse import Namespace
from collections.abc import Iterator

from bittide.capture import Capture, Words, save
from bittide.capture import capture as connect
from bittide.display import counted, duration
from bittide.errors import InputError

from ..output import Output
from ..status import Status
from .files import about, check_target, inputs_of, load_runnable


def capture(options: Namespace, output: Output) -> Status:
    from .ports import describe_ports

    network = load_runnable(options.network)
    check_target(options.output, force=options.force, inputs=inputs_of(options.network, network))
    if not options.port:
        raise InputError(f"give the `--port` of the board.\n{describe_ports()}")
    settings = {"duration": options.duration, "channels": options.channel, "udp": options.udp}
    with (
        about(options.network),
        connect(network, options.port, **settings, progress=output.progress) as taken,
    ):

        def words() -> Iterator[Words]:
            try:
                yield from options.interrupts.until_stopped(_shown(taken, output))
            finally:
                if taken.rows.total():
                    output.progress(f"Writing {duration(taken.seconds)} to {options.output}")

        save(words(), taken.types, options.output)
    _conclude(taken, options, output)
    if options.interrupts.status and options.duration:
        return options.interrupts.status
    return Status.DISAGREES if taken.missed.total() or taken.invalid.total() else Status.DONE


def _shown(taken: Capture, output: Output) -> Iterator[Words]:
    progress = output.now_and_then()
    for words in taken:
        missed = f", and missed {taken.missed.total():,}" * bool(taken.missed.total())
        progress(f"{duration(taken.seconds)}: {counted(taken.rows.total(), 'word')}{missed}")
        yield words


def _conclude(taken: Capture, options: Namespace, output: Output) -> None:
    if missed := taken.missed.total():
        remedy = "Give the PC less else to do, or take fewer channels"
        output.message("warning", f"the PC missed {counted(missed, 'word')}.\n{remedy}.")
    counts = {"words": taken.rows, "invalid": taken.invalid, "missed": taken.missed}
    if options.json:
        rows = [
            {"name": name} | {key: each[name] for key, each in counts.items()}
            for name in taken.types
        ]
        output.json({"file": str(options.output), "time": taken.seconds, "channels": rows})
        return
    cells = ([name, *(f"{each[name]:,}" for each in counts.values())] for name in taken.types)
    output.table(("channel", *counts), cells, "<>>>")
    output.line(f"{duration(taken.seconds)} of the network's time are in {options.output}.")
