import codecs
import csv
import dataclasses
import json
import resource
import signal
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from bittide import compare
from bittide.counters import Counters, Hardware
from bittide.errors import DeviceError, InputError
from bittide.findings import Code, Finding, Subject
from bittide.network import Board, Controller, Event, NamedPins, Network, Oscillator
from bittide.network.layout import Socket
from bittide.recording import check_writable, load_recording, record
from bittide.recording.lines import seal, unseal
from bittide.telemetry import Calibration, Notice, Outcome, Precision, Run, Setup
from helpers import (
    AWKWARD_NAMES,
    example,
    faults,
    recorded,
    sample,
    setup_of,
    statistics,
    unchecked,
)

# Written by release 0.1.0. Never write it again: a new version gets a file of its own.
VERSION_1 = Path(__file__).parent / "data/version1.jsonl"


def full_run():
    """What `VERSION_1` holds: a run in which no field has its default."""
    network = Network(
        frequency=1e7,
        gain=40.0,
        names=("a", "東京"),
        ppm=np.array([np.nan, -20.0]),
        source=np.array([0, 1, 0]),
        destination=np.array([1, 0, 1]),
        latency=np.array([8e-7, 9e-7, 1e-6]),
        initial_offset=np.array([0.5, -1.5, 0.0]),
        disabled=frozenset({2}),
        boards=(Board("left", "icebreaker"), Board("right", "ecpix5-85f")),
        placement=(0, 1),
        ports={0: (1, 0), 1: (0, 1)},
        events=(Event(0.25, "cut", links=(0, 1)), Event(0.5, "drift", node=1, ppm=3.0)),
        controller=Controller("pi", 100.0, 64, 2),
        oscillator=Oscillator("synthesiser", 0.02),
        width=16,
        depth=32,
    )
    setup = Setup(
        network=network,
        engine="boards",
        precision=Precision(
            quantum=0.03,
            resolution=0.1,
            sample_period=1e-5,
            delay=2e-6,
            deadband=0.2,
            gain_error=1e-4,
            latency_error=1e-8,
            frequency_error=0.3,
            offset_error=0.04,
            event_error=1e-3,
        ),
        calibration=Calibration(
            ppm=np.array([20.5, -20.5]),
            ppm_uncertainty=np.array([0.1, 0.2]),
            latency=np.array([8.5e-7, 8.5e-7, 1e-6]),
            latency_uncertainty=np.array([1e-8, 2e-8, 0.0]),
            initial_offset=np.array([0.25, -0.75, 0.0]),
            initial_offset_uncertainty=np.array([0.05, 0.06, 0.0]),
        ),
        notes=("A note.",),
        attached=True,
    )
    return setup, [
        sample(setup, 0.0, [0.1, -1 / 3, 0], [4.0, -4.0], [2, 3, 0]),
        Notice(time=0.25, text="A cable\nfell out.", fault=True),
        statistics(1, frames_lost=2**40, corrupt=1, overflows=2, underflows=3, last_loss=0.25),
        statistics(0, logical_latency=None, lowest=None, highest=None),
        sample(setup, 1.0, [5.125, -5.125, 0], [-205.0, 205.0], [4, 4, 0]),
        Outcome(time=1.0, settled=True, since=0.75),
    ]


def counted_run():
    """The same, with all that version 2 has added."""
    setup, (first, *rest) = full_run()
    words = ["oscillator", "outages", "ticks", "jumped", "status", "precise"]
    counters = Counters(
        events=2,
        paused=True,
        presence=np.array([0, 3]),
        clock=np.array([0.5, 1e6 / 3]),
        steer=np.array([-7, 2**30]),
        halted=np.array([False, True]),
        **{name: np.array([at, 2**32 - 1]) for at, name in enumerate(words)},
        **{name: np.array([len(name), 0, 2**32 - 1]) for name in ("losses", "extremes", "peer")},
        damaged=np.array([1, 2, 3]),
    )
    hardware = Hardware(
        rate=9.997e6,
        step=np.array([0.2, np.nan]),
        rate_error=np.array([0.5, np.nan]),
        count_error=np.array([1.5, np.nan]),
        own_crystal=True,
        marked=True,
        seconds_per_step=1e-6,
        update_seconds=2e-6,
        chip_faults={7: "lost lock"},
        reading=1e-3,
        training=2e-3,
        negotiation=6.0,
        sockets={0: (Socket(0, 1), Socket(1, 0, "ethernet"))},
        in_flight=np.array([5.0, 6.0, 7.0]),
        cleared=True,
        open_loop=(counters, dataclasses.replace(counters, extremes=None)),
        losses=np.array([1 << 28, 0, 0]),
    )
    precision = dataclasses.replace(setup.precision, wander=2.5)
    subject = Subject.link(setup.network, 1)
    return dataclasses.replace(setup, hardware=hardware, precision=precision), [
        Finding(time=0.0, code=Code.WENT_DOWN, subject=subject, text="It went down."),
        dataclasses.replace(first, counters=counters),
        *rest,
    ]


def assert_same(read, written):
    np.testing.assert_equal(*([dataclasses.asdict(x) for x in side] for side in (read, written)))


@contextmanager
def disk_that_holds(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def edited(tmp_path, number, change):
    """`VERSION_1` with the fields of one line changed, and its checksum made good."""
    lines = VERSION_1.read_bytes().splitlines(keepends=True)
    fields = unseal(lines[number - 1])
    del fields["crc"]
    change(fields)
    lines[number - 1] = seal(fields)
    (path := tmp_path / "edited.rec").write_bytes(b"".join(lines))
    return path


def test_version_1_opens():
    setup, records = full_run()
    setup = dataclasses.replace(setup, timed_start=False)  # The file has no such field.
    recording = load_recording(VERSION_1)
    assert_same([recording.setup, *recording.records()], [setup, *records])


@pytest.mark.parametrize("run", [full_run, counted_run])
def test_a_run_comes_back_exactly(tmp_path, run):
    setup, records = run()
    assert list(record(Run(setup, iter(records)), tmp_path / "run").records) == records
    recording = load_recording(tmp_path / "run")
    assert_same([recording.setup, *recording.records()], [setup, *records])


def test_a_recorded_finding_is_judged_again_and_a_fault_of_version_1_is_believed():
    assert faults(compare(*full_run()))["reported"] == [""]
    setup, records = full_run()
    stale = counted_run()[1][0]
    assert compare(setup, [stale, *records]).findings == compare(setup, records).findings


def with_named_pins(setup, records, **more):
    uart = NamedPins(connector="io_0", outputs=("1",), inputs=("0",))
    port = NamedPins(outputs=("A1",), inputs=("B2",), header="J1", ground="G", labels=("α", "β"))
    boards = Board("left", "my:Left", uart, (port, uart), port, **more), Board("right", ports=())
    network = dataclasses.replace(setup.network, boards=boards)
    return dataclasses.replace(setup, network=network), records


def test_named_pins_come_back_and_a_class_only_as_its_name(tmp_path):
    recorded(tmp_path / "run", *with_named_pins(*full_run(), platform=int))
    setup, _ = with_named_pins(*full_run())
    assert load_recording(tmp_path / "run").setup.network.boards == setup.network.boards


def test_no_field_of_a_run_is_left_out(tmp_path):
    """Fails when a class gains a field that the format does not carry yet."""
    setup, records = with_named_pins(*counted_run())
    lines = recorded(tmp_path / "run", setup, records).path.read_bytes().splitlines()

    def check(value, stored):
        for field in dataclasses.fields(value):
            if (type(value), field.name) in ((Board, "platform"), (NamedPins, "places")):
                continue  # A class is kept by its name, and lines of the network file not at all.
            if field.name == "_waived":
                continue  # Reading works it out.
            assert field.name in stored
            inner, kept = getattr(value, field.name), stored[field.name]
            if isinstance(inner, tuple) and inner:
                inner, kept = inner[0], kept[0]
            if dataclasses.is_dataclass(inner):
                check(inner, kept)

    for value, line in zip([setup, *records], lines[1:], strict=True):
        check(value, json.loads(line))


def test_a_network_that_no_rule_had_checked_opens_as_it_was_run(tmp_path):
    def change(fields):
        network = fields["network"]
        network.update(names=["a\n", "a\n"], depth=48, width=512, transport="own")
        network["controller"].update(kind="PI", sample_period=0)
        network["oscillator"].update(kind="tuned", step_ppm=0.0)
        network["events"][0]["node"] = 1

    recording = load_recording(edited(tmp_path, 2, change))
    network = recording.setup.network
    assert (network.names, network.depth, network.width) == (("a\n", "a\n"), 48, 512)
    assert (network.controller, network.oscillator.kind) == (Controller(delay=2), "tuned")
    assert compare(recording.setup, recording.records()).measured[0] == 5.125
    with pytest.raises(InputError, match="drift"):
        dataclasses.replace(network, drift=-1)


def test_cut_short_at_every_byte(tmp_path):
    _, records = full_run()
    whole = VERSION_1.read_bytes()
    ends = [at for at, byte in enumerate(whole) if byte == ord("\n")]
    path = tmp_path / "cut"
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        count = sum(end <= length for end in ends) - 2
        if count < 0:
            with pytest.raises(InputError, match="ends before"):
                load_recording(path)
        else:
            read = list(load_recording(path).records())
            assert [(type(x), x.time) for x in read] == [(type(x), x.time) for x in records[:count]]


def test_no_changed_bit_goes_unnoticed(tmp_path):
    whole = VERSION_1.read_bytes()
    path = tmp_path / "changed"
    for at in range(len(whole) - 1):
        if at == whole.index(b"\n"):
            continue
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(InputError):
            list(load_recording(path).records())


def test_damage_is_placed_and_its_remedy_works(tmp_path):
    path = tmp_path / "run"
    path.write_bytes(VERSION_1.read_bytes().replace(b"A cable", b"A table"))
    with pytest.raises(InputError, match=r"line 4 is damaged.*\n.*delete that line"):
        list(load_recording(path).records())
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:3] + lines[4:]))
    assert len(list(load_recording(path).records())) == 5


@pytest.mark.parametrize(
    "change",
    [
        lambda data: codecs.BOM_UTF8 + data,
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\n\n"),
        lambda data: data + bytes(4096),
    ],
    ids=["byte-order mark", "CRLF", "blank lines", "zeros after a power cut"],
)
def test_harmless_changes(tmp_path, change):
    (tmp_path / "run").write_bytes(change(VERSION_1.read_bytes()))
    assert_same(load_recording(tmp_path / "run").records(), full_run()[1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.replace(b'"version":1', b'"version":3'), "version 3.*\nUpgrade"),
        (lambda data: data.decode().encode("utf-16"), "re-encoded"),
        (lambda data: data.replace(b"\n", b"\r"), "re-encoded"),
        (lambda data: b"frequency = 10e6\n", "not a recording"),
        (lambda data: bytes(100_000), "not a recording"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    (tmp_path / "run").write_bytes(change(VERSION_1.read_bytes()))
    with pytest.raises(InputError, match=message):
        load_recording(tmp_path / "run")


@pytest.mark.parametrize("name", ["absent", "."])
def test_what_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot read"):
        load_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("number", "change"),
    [
        (2, lambda fields: fields["network"].update(disabled=[3])),
        (2, lambda fields: fields.pop("precision")),
        (3, lambda fields: fields.update(occupancy=fields["correction"])),
        (3, lambda fields: fields.update(time=None)),
        (5, lambda fields: fields.update(link=-1)),
    ],
)
def test_fields_that_do_not_fit_are_refused(tmp_path, number, change):
    with pytest.raises(InputError, match=f"line {number} is damaged"):
        list(load_recording(edited(tmp_path, number, change)).records())


def test_what_a_later_release_adds_is_passed_over(tmp_path):
    records = full_run()[1]
    more_fields = edited(tmp_path, 3, lambda fields: fields.update(temperature=21))
    assert_same(load_recording(more_fields).records(), records)
    more_types = edited(tmp_path, 3, lambda fields: fields.update(type="weather"))
    assert_same(load_recording(more_types).records(), records[1:])


WRITER = """
import itertools, sys
from bittide.recording import load_recording, record
from bittide.telemetry import Notice, Run
notices = (Notice(time=time, text="tick") for time in itertools.count())
for notice in record(Run(load_recording(sys.argv[1]).setup, notices), sys.argv[2]).records:
    print(notice.time, flush=True)
"""


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_keeps_all_that_was_seen(tmp_path, stop):
    command = [sys.executable, "-c", WRITER, VERSION_1, tmp_path / "run"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as writer:
        seen = [writer.stdout.readline() for _ in range(500)]
        writer.send_signal(stop)
        seen += writer.stdout.readlines()
    times = [notice.time for notice in load_recording(tmp_path / "run").records()]
    assert writer.returncode == -stop
    assert times == list(range(len(times)))
    assert times[-1] >= int(seen[-1]) >= 499


def test_a_full_disk_ends_the_run_and_keeps_the_rest(tmp_path):
    setup, seen = setup_of(example()), []
    run = Run(setup, (sample(setup, time, time) for time in range(1000)))
    with disk_that_holds(10_000), pytest.raises(DeviceError, match="still opens"):
        seen.extend(record(run, tmp_path / "run").records)
    assert len(seen) > 20
    assert (tmp_path / "run").stat().st_size == 10_000
    kept = list(load_recording(tmp_path / "run").records())
    lacks_only_its_newline = (tmp_path / "run").read_bytes().endswith(b'"}')
    assert len(kept) == len(seen) + lacks_only_its_newline
    assert_same(kept[: len(seen)], seen)


def test_a_disk_that_is_full_at_the_start_leaves_no_file(tmp_path):
    run = Run(setup_of(example()), iter(()))
    with disk_that_holds(100), pytest.raises(DeviceError, match="Free some space"):
        record(run, tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_an_unplugged_board_is_the_last_record(tmp_path):
    setup = setup_of(example())

    def records():
        yield sample(setup, 0.5)
        raise DeviceError("b0 stopped answering.\nCheck its cable.")

    with pytest.raises(DeviceError, match="Check its cable"):
        recorded(tmp_path / "run", setup, records())
    _, last = load_recording(tmp_path / "run").records()
    assert last == Notice(time=0.5, text="b0 stopped answering.", fault=True)


def test_a_file_is_overwritten_only_on_request(tmp_path):
    setup, records = full_run()
    (path := tmp_path / "run").write_text("precious" * 10_000)
    for attempt in lambda: check_writable(path), lambda: record(Run(setup, iter(records)), path):
        with pytest.raises(InputError, match=r"already exists.\n.*overwrite=True"):
            attempt()
    check_writable(path, overwrite=True)
    assert path.read_text() == "precious" * 10_000
    list(record(Run(setup, iter(records)), path, overwrite=True).records)
    assert_same(load_recording(path).records(), records)


@pytest.mark.parametrize(
    ("name", "message"), [("no/run", "no folder"), (".", "directory"), ("x" * 300, "too long")]
)
def test_places_that_cannot_be_written(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_writable(tmp_path / name, overwrite=True)


def test_a_run_in_progress_reads_the_same_each_time(tmp_path):
    setup, records = full_run()
    run = record(Run(setup, iter(records)), tmp_path / "run")
    next(run.records)
    early = load_recording(tmp_path / "run")
    list(run.records)
    assert_same(early.records(), records[:1])


def test_memory_stays_flat(tmp_path):
    setup = setup_of(example())

    def peak(count):
        tracemalloc.start()
        try:
            samples = (sample(setup, time) for time in range(count))
            recorded(tmp_path / f"{count}", setup, samples).to_csv(tmp_path / "run.csv")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(5000) < peak(500) + 50_000


def test_arrays(tmp_path):
    recording = load_recording(VERSION_1)
    assert recording.time.tolist() == [0, 1]
    assert recording.occupancy.tolist() == [[0.1, -1 / 3, 0], [5.125, -5.125, 0]]
    assert recording.correction.tolist() == [[4, -4], [-205, 205]]
    assert recording.state.tolist() == [[2, 3, 0], [4, 4, 0]]
    assert recorded(tmp_path / "empty", recording.setup, []).occupancy.shape == (0, 3)


def test_csv_holds_every_sample_exactly(tmp_path):
    load_recording(VERSION_1).to_csv(tmp_path / "run.csv")
    header, *rows = csv.reader((tmp_path / "run.csv").read_text("utf-8-sig").splitlines())
    assert header[:2] == ["time (s)", "occupancy[0] a → 東京 (frames)"]
    assert len(set(header)) == 9  # Even though two of the links have the same ends.
    assert np.array(rows, dtype=float).tolist() == [
        [0, 0.1, -1 / 3, 0, 4, -4, 2, 3, 0],
        [1, 5.125, -5.125, 0, -205, 205, 4, 4, 0],
    ]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("names", [AWKWARD_NAMES, ("@SUM(1)", 'a",=1', "b;=1+1", "-c\t+1\r=2")])
def test_no_name_becomes_a_formula(tmp_path, names, delimiter):
    recorded(tmp_path / "run", setup_of(unchecked(names=names)), []).to_csv(tmp_path / "run.csv")
    with (tmp_path / "run.csv").open(encoding="utf-8-sig", newline="") as file:
        (header,) = csv.reader(file, delimiter=delimiter)
    assert not [cell for cell in header if cell.lstrip().startswith(tuple("=+-@"))]


def test_an_export_never_replaces_a_recording(tmp_path):
    recording = recorded(tmp_path / "run", *full_run())
    with pytest.raises(InputError, match="is a recording"):
        recording.to_csv(tmp_path / "run")
    assert len(recording.time) == 2
