"""The commands around a run. The fluid model stands in for boards."""

import signal
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from types import SimpleNamespace

import pytest

from bittide import DeviceError
from bittide.errors import InputError
from bittide.telemetry import Outcome, Run
from bittide_sim.fluid import run_fluid


@pytest.fixture
def fluid(command, examples):
    return lambda *more: command("simulate", examples / "pair.toml", "--engine", "fluid", *more)


def test_a_recording_reports_what_the_run_did(command, fluid, tmp_path):
    ran = fluid("--json", "--record", "run.jsonl")
    assert (ran.status, ran.json["agrees"]) == (0, True)
    assert [link["measured"] for link in ran.json["links"]] == pytest.approx([-10, 10], abs=1e-3)
    assert command("report", "run.jsonl", "--json").json == ran.json
    assert "links" not in command("report", "run.jsonl", "--json", "--summary").json

    files = ["-o", "r.html", "--csv", "r.csv", "--figures", "figures", "--format", "svg"]
    assert command("report", "run.jsonl", *files).out.endswith("Report: r.html\n")
    assert "<html" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "n0 → n1" in (tmp_path / "r.csv").read_text(encoding="utf-8")
    assert "<svg" in (tmp_path / "figures" / "topology.svg").read_text(encoding="utf-8")


def test_a_run_too_short_to_settle(command, fluid):
    result = fluid("--duration", "1 ms", "--json", "--record", "run")
    assert (result.status, result.json["agrees"], result.json["time"]) == (1, False, 1e-3)
    assert command("report", "run").status == 1


def test_files_are_replaced_only_when_asked(command, fluid, edited, tmp_path):
    kept = tmp_path / "kept"
    kept.write_text("mine")
    assert fluid("--record", "run").status == 0
    for refused in (
        fluid("--record", kept),
        command("report", "run", "-o", kept),
        command("report", "run", "--csv", kept),
    ):
        assert (refused.status, kept.read_text()) == (2, "mine")
        assert "--force" in refused.err
    assert fluid("--record", kept, "--force").status == command("report", kept).status == 0

    network = edited("pair", "n0", "a")
    assert command("simulate", network, "--record", network, "--force").status == 2
    assert command("predict", network).status == 0


def test_an_unstable_gain_is_warned_of(command, edited):
    for period, unstable in (1e6, True), (1e3, False):
        network = edited("pair", "gain =", f"controller.sample_period = {period}\ngain =")
        result = command("simulate", network, "--engine", "frame", "--json")
        assert ("warning: a gain of 100 is unstable" in result.err) == unstable
        assert result.json["agrees"] != unstable


def test_rtl_is_the_default_and_its_refusals_name_the_file(command, edited, stand_in):
    def run_rtl(network, **options):
        print("a stray line")
        raise InputError("out of reach.\nLower it.")

    stand_in("bittide_sim.rtl", run_rtl=run_rtl)
    result = command("simulate", edited("pair", "gain = 100", "gain = 1e6"), "--json")
    assert (result.status, result.out) == (2, "")
    assert "warning: a gain of 1e+06 is unstable" in result.err
    assert "error: lab.toml: out of reach." in result.err


def test_demo_runs_twice_and_ends_by_naming_its_report(command, tmp_path):
    assert command("demo", "--engine", "fluid", "-o", "a b/c", "--json").json["agrees"]
    again = command("demo", "--engine", "fluid", "-o", "a b/c")
    assert again.status == 0
    assert (tmp_path / again.out.splitlines()[-1].removeprefix("Report: ")).stat().st_size > 1000


def test_monitor_without_a_port_lists_the_likely_ones(command, examples, monkeypatch):
    ports = [
        SimpleNamespace(device="ttyS0", description="n/a", vid=None),
        SimpleNamespace(device="ttyACM0", description="Modem", vid=1),
        SimpleNamespace(device="ttyUSB1", description="iCEBreaker", vid=0x403),
    ]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)
    result = command("monitor", examples / "pair.toml")
    assert result.status == 2
    assert result.err.split()[-4:] == ["ttyUSB1", "iCEBreaker", "ttyACM0", "Modem"]
    assert "ttyS0" not in result.err
    ports.clear()
    assert "bittide virtual" in command("monitor", examples / "pair.toml").err


def test_ctrl_c_is_the_normal_end_of_an_attached_run(command, examples, stand_in):
    def monitor(network, ports, *, attach, clear, restart, duration, stop, progress):
        assert (ports, duration) == (["p", "q"], None)
        run = run_fluid(network)

        def records():
            yield next(run.records)
            signal.raise_signal(signal.SIGINT)
            assert stop()
            yield Outcome(time=0, settled=False, since=0)

        return nullcontext(Run(replace(run.setup, attached=attach, open_ended=False), records()))

    stand_in("bittide.monitor", monitor=monitor)
    arguments = ["monitor", examples / "pair.toml", "--port", "p", "--port", "q", "--json"]
    attached, started = command(*arguments, "--attach"), command(*arguments)
    assert (attached.status, attached.json["agrees"]) == (0, True)
    assert (started.status, started.json["agrees"]) == (130, False)


def test_a_board_that_misses_the_last_reading_of_a_watch_is_named(command, examples, stand_in):
    def monitor(network, ports, **options):
        run = run_fluid(network)

        def records():
            yield next(run.records)
            signal.raise_signal(signal.SIGINT)
            raise DeviceError("nothing answers on p.")

        return nullcontext(Run(replace(run.setup, attached=True), records()))

    stand_in("bittide.monitor", monitor=monitor)
    result = command("monitor", examples / "pair.toml", "--port", "p", "--attach")
    assert result.status == 3 and "nothing answers on p" in result.err


def test_virtual_prints_only_its_ports_and_closes_on_sigterm(command, examples, stand_in):
    closed = []

    @contextmanager
    def boards(network, application, peripherals, progress):
        progress("Compiling")
        yield SimpleNamespace(ports=["p", "q"], wait=lambda: signal.raise_signal(signal.SIGTERM))
        closed.append(True)

    stand_in("bittide_sim.virtual", VirtualNetwork=boards)
    result = command("virtual", examples / "pair.toml")
    assert (result.status, result.out, closed) == (0, "p\nq\n", [True])
