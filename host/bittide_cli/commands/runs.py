"""The commands that run a network or read a run back, and hold it against the prediction."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

from bittide.comparison import Comparison, compare
from bittide.errors import BittideError, InputError
from bittide.files import own_output
from bittide.network import Network
from bittide.recording import check_writable, load_recording, record
from bittide.recording.files import refuse_recording
from bittide.telemetry import Run
from bittide.theory.dynamics import gain_limit

from ..arguments import DEFAULT_MARGIN
from ..live import watch
from ..output import Output
from ..status import Status
from ..tables import print_comparison
from .files import about, check_distinct, check_target, inputs_of, load_runnable, users_code

_FOR_GATEWARE = "application", "peripherals", "waves", "waves_start", "waves_length"


def simulate(options: Namespace, output: Output) -> Status:
    written = {"waves": options.waves} if options.waves else {}
    return _conclude(_simulate(options, output), options, output, written)


def monitor(options: Namespace, output: Output) -> Status:
    from .ports import describe_ports

    network = _prepare(options, board=())
    if options.margin is not None and not options.fit:
        raise InputError("`--margin` is for the latencies that `--fit` prints.\nGive both.")
    if options.attach and options.restart:
        raise InputError("`--attach` only watches, and `--restart` starts again.\nGive one.")
    if not options.port:
        raise InputError(f"give the `--port` of a board.\n{describe_ports()}")
    from bittide.monitor import monitor as connect

    with (
        about(options.network),
        connect(
            network,
            options.port,
            attach=options.attach,
            clear=options.clear,
            restart=options.restart,
            duration=options.duration,
            stop=lambda: options.interrupts.status is not None,
            progress=output.progress,
        ) as run,
    ):
        comparison = _follow(run, options, output)
    if not options.fit:
        return _conclude(comparison, options, output)
    return _conclude_with_fit(comparison, options, output)


def _conclude_with_fit(comparison: Comparison, options: Namespace, output: Output) -> Status:
    """The comparison is shown even if nothing can be fitted."""
    from bittide.comparison.fit import fit_latencies

    from ..fit import fit_json, print_fit

    network, margin = comparison.setup.network, options.margin
    try:
        with about(options.network):
            fit = fit_latencies(comparison, DEFAULT_MARGIN if margin is None else margin)
    except BittideError as error:
        output.message("warning", str(error))
        return max(_conclude(comparison, options, output), Status.DISAGREES)
    status = _conclude(comparison, options, output, more={"fit": fit_json(network, fit)})
    if not options.json:
        print_fit(network, fit, output)
    return status


def virtual(options: Namespace, output: Output) -> Status:
    network = load_runnable(options.network, board=options.board)
    from bittide_sim.virtual import VirtualNetwork

    logic = _logic(options)
    with (
        about(options.network),
        VirtualNetwork(network, **logic, progress=output.progress) as boards,
    ):
        # Once the ports are out, Ctrl-C is the ordinary way to finish.
        with suppress(KeyboardInterrupt):
            if options.json:
                output.json({"ports": boards.ports})
            else:
                for port in boards.ports:
                    output.line(port)
            output.flush()
            output.progress("Running. Give these ports to `bittide monitor`; stop with Ctrl-C.")
            boards.wait()
    return Status.DONE


def report(options: Namespace, output: Output) -> Status:
    recording = load_recording(options.recording)
    _check_report_targets(options)
    comparison = compare(recording.setup, recording.records())
    written: dict[str, Path] = {}
    if options.figures:  # First, since only it may still refuse.
        from bittide.report import save_figures

        save_figures(recording, options.figures, options.format, overwrite=options.force)
        written["figures"] = options.figures
    if options.csv:
        recording.to_csv(options.csv)
        written["samples"] = options.csv
    if options.output:
        from bittide.report import write_report

        write_report(recording, options.output)
        written["report"] = options.output
    return _conclude(comparison, options, output, written)


def _check_report_targets(options: Namespace) -> None:
    targets = [each for each in (("-o", options.output), ("--csv", options.csv)) if each[1]]
    figures = []
    if options.figures:
        from bittide.report.figures import NAMES

        figures = [options.figures / f"{name}.{options.format}" for name in NAMES]
        figures.append(options.figures)
    check_distinct([*targets, *(("--figures", path) for path in figures)])
    for _, path in targets:
        check_target(path, force=options.force, inputs=[options.recording])
        refuse_recording(path)


def demo(options: Namespace, output: Output) -> Status:
    names = {"recording": "square.jsonl", "report": "square.html"}
    written = {kind: options.output / name for kind, name in names.items()}
    with own_output(options.output, [*names.values()], overwrite=options.force) as staged:
        check_writable(written["recording"], overwrite=True)
        recording, page = staged
        settings = {"network": _square(), "record": recording, "board": (), "duration": None}
        options = Namespace(**vars(options), **settings, summary=False)
        vars(options).update(dict.fromkeys(_FOR_GATEWARE))
        output.progress("Simulating a square of four nodes, each with a clock of its own")
        comparison = _simulate(options, output)
        if options.interrupts.status:
            _conclude(comparison, options, output)
            raise KeyboardInterrupt  # An earlier run's files are worth more than half of these.
        from bittide.report import write_report

        write_report(load_recording(recording), page)
    return _conclude(comparison, options, output, {"network": options.network, **written})


def _square() -> Path:
    """Inside the package once installed, and among the examples in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "square.toml"
    return installed if installed.is_file() else package.parents[1] / "examples" / "square.toml"


def _prepare(options: Namespace, *, board: Sequence[str]) -> Network:
    """Finds what is wrong with the files before any time is spent on a run."""
    network = load_runnable(options.network, board=board)
    if options.record:
        inputs = inputs_of(options.network, network)
        check_target(options.record, force=options.force, inputs=inputs)
    return network


def _simulate(options: Namespace, output: Output) -> Comparison:
    network = _prepare(options, board=options.board)
    gateware = _gateware_options(options, network)
    with about(options.network), _start_engine(network, options, output, gateware) as run:
        return _follow(run, options, output)


def _logic(options: Namespace) -> dict[str, Any]:
    _require(options, "application", "peripherals")
    return {key: users_code(getattr(options, key)) for key in ("application", "peripherals")}


def _gateware_options(options: Namespace, network: Network) -> dict[str, Any]:
    """Those of `run_rtl` that have to do with the user's logic."""
    if options.engine != "rtl" and options.application:
        raise InputError(
            "the models do not run your logic.\nLeave out `--engine` or `--application`."
        )
    _require(options, "application", "waves")
    _require(options, "waves", "waves_start", "waves_length")
    if options.waves:
        from bittide_sim.virtual.waves import check_format

        check_format(options.waves)
        check_target(options.waves, force=options.force, inputs=inputs_of(options.network, network))
        check_distinct(
            [("--waves", options.waves), *[("--record", options.record)] * bool(options.record)]
        )
    return {key: getattr(options, key) for key in _FOR_GATEWARE} | _logic(options)


def _require(options: Namespace, needed: str, *by: str) -> None:
    for key in by:
        if getattr(options, key) is not None and getattr(options, needed) is None:
            raise InputError(
                f"`--{key.replace('_', '-')}` is of no use alone.\nGive `--{needed}` too."
            )


def _start_engine(
    network: Network, options: Namespace, output: Output, gateware: Mapping[str, Any]
) -> AbstractContextManager[Run]:
    if options.engine == "rtl":
        from bittide_platforms.clocking import gain_warning
        from bittide_sim.rtl import run_rtl

        if warning := gain_warning(network):
            output.message("warning", warning)
        return run_rtl(network, duration=options.duration, **gateware, progress=output.progress)
    if options.engine == "fluid":
        from bittide_sim.fluid import run_fluid

        return nullcontext(run_fluid(network, duration=options.duration))
    from bittide_sim.frame import run_frames

    run = run_frames(network, duration=options.duration)
    # A correction is held for a period, so on average it is half a period old.
    limit = gain_limit(network, run.setup.precision.sample_period / 2 + run.setup.precision.delay)
    if network.gain > limit:
        output.message(
            "warning",
            f"a gain of {network.gain:g} is unstable with this sample period and delay. "
            f"Keep it well below {limit:.3g}.",
        )
    return nullcontext(run)


def _follow(run: Run, options: Namespace, output: Output) -> Comparison:
    """Records and shows a run until it ends or is interrupted."""
    if options.record:
        run = record(run, options.record, overwrite=options.force)
    run = watch(run, output.console(stderr=True))
    # A watch ends with one more reading, so that a board which has stopped answering is noticed.
    records = options.interrupts.until_stopped(run.records, patient=run.setup.attached)
    return compare(run.setup, records)


def _conclude(
    comparison: Comparison,
    options: Namespace,
    output: Output,
    written: Mapping[str, Path] | None = None,
    more: Mapping[str, object] | None = None,
) -> Status:
    """Prints the comparison, then the files that were written. JSON also gets `more`."""
    files = {kind: str(path) for kind, path in (written or {}).items()}
    if options.json:
        document = comparison.to_json(options.summary) | dict(more or {})
        output.json(document | ({"files": files} if files else {}))
    else:
        print_comparison(comparison, output.console(), summary=options.summary)
        for kind, path in files.items():
            output.line(f"{kind.capitalize()}: {path}")
    # Ctrl-C is how an attached run ends. Any other was cut short.
    if options.interrupts.status and not comparison.setup.attached:
        return options.interrupts.status
    return Status.DONE if comparison.agrees else Status.DISAGREES
