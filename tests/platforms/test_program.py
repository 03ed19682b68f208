"""`program` on a made-up USB bus, with a scripted openFPGALoader."""

import re
import shutil
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import pytest

from bittide.errors import DeviceError, InputError, ToolError
from bittide.network import Board, Controller, NamedPins
from bittide_platforms import loader as loader_module
from bittide_platforms import products, usb
from bittide_platforms.products import Product
from bittide_platforms.program import program, program_all
from bittide_platforms.tools import Machine
from helpers import mock_tool, ring
from loading import DAPLINK, FT231X, FT2232, FT4232, built, load

TO_FLASH = "--write-flash --verify"
ALONE = ring(["ulx3s-85f"], placement=(0, 0))


def bar(step):
    return f"\r{step}: [{'=' * 20:50}] 40.00%\r{step}: [{'=' * 50}] 100.00%\n"


# The ends of loads, as openFPGALoader's source has them for 0.10 (old) and for 1.1 (new).
WRITTEN = f"{bar('Writing')}Done\nVerifying write (May take time)\n"
VERIFIED_OLD, VERIFIED_NEW = (
    f"{WRITTEN}{bar('Read flash ')}Done\n",
    f"{WRITTEN}{bar('Reading')}\nDone\n",
)
GOWIN_NEW = f"Erase SRAM Load SRAM {bar('Load SRAM')}\nDone\n"
ECP5 = f"SRAM erase: DONE\n{bar('Loading')}Done\nDisable configuration: DONE\n"
ECP5_FLASH = f"{VERIFIED_OLD}Refresh: DONE\n"
ICE40 = f"{VERIFIED_OLD}Wait for CDONE DONE\n"
GW2A = f"erase SRAM Done\n{bar('Flash SRAM')}Done\n"
GOWIN = f"{GW2A}SRAM Flash: Success\n"
LOCKED = "unlock blocks\nError: block protection is set\nRefresh: DONE\n"


@pytest.fixture
def loader(monkeypatch, tmp_path, plug):
    """Installs an openFPGALoader that logs the arguments and the file of each load."""
    log = tmp_path / "calls"
    log.touch()

    def install(output=ECP5, status=0, version="v0.10.0", scan=""):
        (tmp_path / "output").write_text(output)
        (tmp_path / "scan").write_text(scan)
        script = f"""
            [ "$1" = -V ] && exec echo openFPGALoader {version}
            [ "$1" = --scan-usb ] && exec cat "{tmp_path}/scan"
            for file; do :; done; echo "$* <$(cat ./"$file" 2>/dev/null)>" >> "{log}"
            cat "{tmp_path}/output"; exit {status}"""
        monkeypatch.setenv("OPENFPGALOADER", mock_tool(tmp_path / "mock loader", script))
        return lambda: log.read_text().splitlines()

    return install


@pytest.mark.parametrize(
    ("name", "chip", "output", "board", "rest"),
    [
        ("ulx3s-12f", FT231X, ECP5, "ulx3s", "--write-sram bittide.bit"),
        ("ecpix5-85f", FT2232, ECP5, "ecpix5", "--write-sram bittide.bit"),
        ("ecpix5-85f", FT4232, ECP5, "ecpix5_r03", "--write-sram bittide.bit"),
        ("tang-nano-9k", FT2232, GOWIN, "tangnano9k", "--write-sram bittide.fs"),
        (
            "colorlight-i9",
            DAPLINK,
            ECP5_FLASH,
            "colorlight-i5",
            "--write-flash --verify bittide.bit",
        ),
        ("icebreaker", FT2232, ICE40, "ice40_generic", f"{TO_FLASH} bittide.bin"),
    ],
    ids=lambda value: value[:12],
)
def test_each_board_is_loaded_its_own_way(name, chip, output, board, rest, loader, plug, tmp_path):
    calls = loader(output, version="v0.12.0")
    plug("0403:6001", 2, "ttyUSB0")
    plug(chip, 10, "ttyUSB1")
    load(name, tmp_path)
    assert calls() == [f"--board {board} --busdev-num 1:10 {rest} <bits 0>"]


def test_several_boards_go_by_name_and_names_stay_out_of_commands(loader, plug, tmp_path):
    names = ["../a; b", "--Ω $x"]
    calls, network = loader(), ring(["ulx3s-85f"] * 2, names=names)
    directory = built(network, tmp_path)
    assert sorted(path.name for path in directory.iterdir()) == ["0-a-b", "1-x"]
    with pytest.raises(InputError, match="one at a time"):
        program(network, directory)
    with pytest.raises(InputError, match='no board "c"'):
        program(network, directory, name="c")
    plug(FT231X, 2, "ttyUSB0")
    plug(FT231X, 2, "ttyUSB1", bus=3)
    (tmp_path / "by-id").symlink_to("/dev/ttyUSB1")
    program(network, directory, name=names[1], port=str(tmp_path / "by-id"))
    assert calls() == ["--board ulx3s --busdev-num 3:2 --write-sram bittide.bit <bits 1>"]


@pytest.mark.parametrize(
    "change",
    [
        {"gain": 13},
        {"frequency": 2e6},
        {"ppm": ALONE.ppm + 1},
        {"depth": 64},
        {"wait": 1},
        {"disabled": frozenset({0})},
        {"controller": Controller("pi")},
        {"boards": (Board("b0", "ulx3s-12f"),)},
        {"boards": (Board("b0", uart=NamedPins(inputs=("L4",), outputs=("M1",))),)},
        {"boards": (Board("b0", ports=()),)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_stale_bitstream_is_refused(change, loader, tmp_path):
    calls = loader()
    with pytest.raises(InputError, match="not built from this network"):
        program(replace(ALONE, **change), built(ALONE, tmp_path))
    assert calls() == []


def test_a_change_to_the_gatewares_source_makes_a_bitstream_stale(monkeypatch, tmp_path):
    copies = [shutil.copytree(each, tmp_path / each.name) for each in products.SOURCES]
    product = Product(ALONE, 0, built(ALONE, tmp_path))
    monkeypatch.setattr(products, "SOURCES", copies)
    assert product.is_current()
    with (tmp_path / "bittide_hdl/link/buffer.py").open("a") as source:
        source.write("DEPTH = 4\n")
    assert not product.is_current()


def test_a_board_with_no_known_loader_says_where_its_bitstream_is(loader, tmp_path):
    calls = loader()
    with pytest.raises(InputError, match=r"no loader.*\n.*0-b0/bittide.bit"):
        load("amaranth_boards.icesugar_pro:ICESugarProPlatform", tmp_path)
    assert calls() == []


def test_a_missing_or_damaged_bitstream_is_refused(loader, plug, tmp_path):
    calls = loader()
    plug(FT231X, 2)
    with pytest.raises(InputError, match=r"no bitstream.*\n.*script.*`--board`"):
        program(ALONE, tmp_path)
    directory = built(ALONE, tmp_path)
    program(replace(ALONE, names=["renamed", "too"]), directory).write_text("bit")
    with pytest.raises(InputError, match="not built from this network"):
        program(ALONE, directory)
    assert len(calls()) == 1


@pytest.mark.parametrize(
    ("name", "second", "words"),
    [
        ("icebreaker", (FT2232, 3, "ttyUSB2"), r"/dev/ttyUSB2 \(bus 1, device 3\)"),
        ("icebreaker", (FT2232, 3), r"no serial port \(bus 1, device 3\)"),
        ("ecpix5-45f", (FT4232, 3, "ttyUSB2"), "/dev/ttyUSB0 or /dev/ttyUSB1"),
    ],
)
def test_two_candidates_need_a_port(name, second, words, loader, plug, tmp_path):
    calls = loader()
    plug(FT2232, 2, "ttyUSB0", "ttyUSB1")
    plug(*second)
    with pytest.raises(InputError, match=f"(?s)any of 2 USB devices.*--port.*{words}"):
        load(name, tmp_path)
    assert calls() == []


@pytest.mark.parametrize(
    ("port", "words"),
    [
        ("/dev/ttyS0", "is no USB serial port"),
        ("/dev/ttyUSB7", "is no USB serial port"),
        ("ttyUSB1", "is no USB serial port"),
        ("", "is no USB serial port"),
        ("/dev/ttyUSB2", "belongs to USB device 0403:6015"),
    ],
)
def test_a_wrong_port_does_not_fall_back_on_the_only_board(port, words, loader, plug, tmp_path):
    calls = loader(ICE40)
    plug(FT2232, 2, "ttyUSB0", "ttyUSB1")
    plug(FT231X, 3, "ttyUSB2")
    with pytest.raises(InputError, match=f"(?s){words}.*/dev/ttyUSB0 or /dev/ttyUSB1"):
        load("icebreaker", tmp_path, port=port)
    assert calls() == []


def test_a_board_on_another_computer_is_loaded_there(loader, tmp_path):
    loader()
    with pytest.raises(InputError, match="on the computer that"):
        load("icebreaker", tmp_path, port="rfc2217://127.0.0.1:1")


def test_a_probe_that_the_loader_cannot_choose_must_be_alone(loader, plug, tmp_path):
    calls = loader(ECP5_FLASH)
    plug(DAPLINK, 2, "ttyACM0")
    plug(DAPLINK, 3, "ttyACM1")
    with pytest.raises(InputError, match="Unplug all but the one to load"):
        load("colorlight-i5", tmp_path, port="/dev/ttyACM1")
    assert calls() == []


def test_no_board_is_a_device_error(loader, plug, tmp_path):
    calls = loader()
    plug(FT2232, 2)
    with pytest.raises(DeviceError, match="not plugged in: there is no USB device 0403:6015"):
        load("ulx3s-12f", tmp_path)
    assert calls() == []


@pytest.mark.parametrize(
    ("version", "chip", "words"),
    [
        ("v0.9.1", FT2232, "needs openFPGALoader 0.10.0 or later, and this is 0.9.1"),
        ("v0.11.0", FT4232, "revision ecpix5_r03 needs openFPGALoader 0.12.0"),
        ("is broken", FT2232, "does not tell its version"),
    ],
)
def test_a_loader_that_cannot_do_it_is_refused(version, chip, words, loader, plug, tmp_path):
    calls = loader(version=version)
    plug(chip, 2)
    with pytest.raises(ToolError, match=words):
        load("ecpix5-45f", tmp_path)
    assert calls() == []


@pytest.mark.parametrize(
    ("other", "port", "words"),
    [
        ("001 003    0x0403:0x6015 ft231X", None, None),
        ("", "/dev/tty.usbserial-1", None),
        ("", "/dev/cu.Bluetooth", "is no USB serial port"),
        ("001 003    0x0403:0x6010 FTDI2232", None, "Unplug all but"),
        ("001 003    0x0403:0x6010 FTDI2232", "/dev/cu.usbserial-1", "Unplug all but"),
        ("Error: can't open device with vid:vid = 0x0403:0x6010.", None, "Unplug all but"),
    ],
)
def test_without_sysfs_only_a_lone_board_loads(other, port, words, loader, monkeypatch, tmp_path):
    calls = loader(ICE40, scan=f"Bus device vid:pid\n001 002    0x0403:0x6010 FTDI2232\n{other}")
    monkeypatch.setattr(usb, "SYSFS", tmp_path / "absent")
    ports = [
        SimpleNamespace(device="/dev/cu.usbserial-1", vid=0x403, pid=0x6010),
        SimpleNamespace(device="/dev/cu.Bluetooth", vid=None, pid=None),
    ]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)
    if words:
        with pytest.raises(InputError, match=words):
            load("icebreaker", tmp_path, port=port)
        assert calls() == []
    else:
        load("icebreaker", tmp_path, port=port)
        assert calls() == ["--board ice40_generic --write-flash --verify bittide.bin <bits 0>"]


@pytest.mark.parametrize(
    ("scan", "ports", "words"),
    [
        ("", 1, None),
        ("001 002    0x0d28:0x0204 cmsisdap", 1, None),
        ("001 002    0x0d28:0x0204 cmsisdap", 0, None),
        ("", 2, "Unplug all but"),
        ("", 0, r"not plugged in.*\n.*0\.11"),
    ],
)
def test_without_sysfs_a_probe_is_also_found_by_its_port(
    scan, ports, words, loader, monkeypatch, tmp_path
):
    calls = loader(ECP5_FLASH, scan=scan)
    monkeypatch.setattr(usb, "SYSFS", tmp_path / "absent")
    listed = [SimpleNamespace(device=f"COM{n}", vid=0xD28, pid=0x204) for n in range(ports)]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: listed)
    with pytest.raises((InputError, DeviceError), match=words) if words else nullcontext():
        load("colorlight-i5", tmp_path)
    assert len(calls()) == (not words)


GOOD_LOADS = {
    "new iCE40": ("icebreaker", True, f"{VERIFIED_NEW}Reset and Wait for CDONE:\nDone\n"),
    "new ECP5": ("ecpix5-45f", True, f"{VERIFIED_NEW}Refresh: DONE\n"),
    "old GW2A": ("tang-primer-20k", False, GW2A),
    "new GW2A": ("tang-nano-20k", False, f"{GOWIN_NEW}DONE\n"),
    "new GW1N": ("tang-nano-9k", False, f"{GOWIN_NEW}DONE\nCRC check: Success\n"),
    "GW1N, no checksum": ("tang-nano-9k", False, GW2A),
    "GW2A's flash": ("tang-nano-20k", True, f"\tID Verify Failed\n\tTimeout\n{VERIFIED_NEW}"),
    "GW1N's flash": ("tang-nano-9k", True, f"{bar('write Flash')}Done\nCRC check: Success\n"),
}


@pytest.mark.parametrize("case", GOOD_LOADS)
def test_each_version_confirms_in_its_own_words(case, loader, plug, tmp_path):
    name, flash, output = GOOD_LOADS[case]
    calls = loader(output, version="v1.1.1")
    plug(FT2232, 2)
    load(name, tmp_path, flash=flash)
    assert [TO_FLASH in call for call in calls()] == [flash]


@pytest.mark.parametrize(
    ("name", "output", "words"),
    [
        ("ecpix5-45f", ECP5, "confirm that the flash"),
        ("ecpix5-45f", VERIFIED_NEW, "confirm that the FPGA started"),
        ("tang-nano-20k", f"\tCRC Error\n{WRITTEN}", "confirm that the flash"),
        ("tang-nano-9k", f"Erase FLASH {bar('Erasing FLASH')}DONE\nDone\n", "confirm that the"),
        ("tang-nano-9k", f"{bar('write Flash')}Done\ntimeout\n", "timeout"),
        ("tang-nano-9k", f"{bar('write Flash')}Done\nCRC check : FAIL\n", "check : FAIL"),
    ],
    ids=range(6),
)
def test_a_flash_that_is_not_confirmed_is_an_error(name, output, words, loader, plug, tmp_path):
    loader(output, version="v1.1.1")
    plug(FT2232, 2)
    with pytest.raises(DeviceError, match=words):
        load(name, tmp_path, flash=True)


@pytest.mark.parametrize(
    ("name", "chip", "unlocks"), [("colorlight-i5", DAPLINK, 1), ("ulx3s-12f", FT231X, 0)]
)
def test_only_a_flash_that_ships_locked_is_unlocked(name, chip, unlocks, loader, plug, tmp_path):
    calls = loader(LOCKED, 1)
    plug(chip, 2)
    with pytest.raises(DeviceError, match="--busdev-num 1:2 --unprotect-flash`"):
        load(name, tmp_path, flash=True)
    assert sum(call.endswith("1:2 --unprotect-flash <>") for call in calls()) == unlocks
    assert len(calls()) == 1 + 2 * unlocks


@pytest.mark.parametrize(
    ("system", "name", "chip", "advice"),
    [
        ("linux", "icebreaker", FT2232, {"udev"}),
        ("darwin", "icebreaker", FT2232, set()),
        ("win32", "icebreaker", FT2232, {"driver", "interface 0"}),
        ("win32", "ulx3s-12f", FT231X, {"driver", "--flash"}),
        ("win32", "colorlight-i5", DAPLINK, set()),
    ],
)
def test_the_advice_suits_the_system(
    system, name, chip, advice, loader, plug, monkeypatch, tmp_path
):
    loader("unable to open ftdi device: -4 (usb_open() failed)", 1)
    monkeypatch.setattr(loader_module, "this_machine", lambda: Machine(system, "", 64, (3, 11)))
    plug(chip, 2)
    with pytest.raises(DeviceError) as caught:
        load(name, tmp_path)
    topics = "udev", "driver", "interface 0", "--flash"
    assert {topic for topic in topics if topic in str(caught.value)} == advice


FAILURES = {
    "status": ("ecpix5-45f", ECP5, 1, "ended with status 1"),
    "silence": ("ecpix5-45f", "", 0, "did not confirm that the FPGA started"),
    "new CDONE": ("icebreaker", f"{VERIFIED_NEW}Reset and Wait for CDONE:\nFail", 0, "CDONE: Fail"),
    "no CDONE": ("icebreaker", VERIFIED_NEW, 0, "did not confirm that the FPGA started"),
    "unverified": ("icebreaker", "Wait for CDONE DONE", 0, "did not confirm that the flash"),
    "old timeout": ("tang-nano-9k", "timeout\n", 0, "timeout"),
    "old DONE": ("tang-nano-9k", f"timeout\n{bar('Flash SRAM')}Fail\n", 0, "timeout Fail"),
    "old checksum": ("tang-nano-9k", GOWIN.replace("Success", "FAIL"), 0, "Flash: FAIL"),
    "new DONE": ("tang-nano-9k", f"{GOWIN_NEW}FAIL\n", 0, "FAIL"),
    "new checksum": ("tang-nano-9k", f"{GOWIN_NEW}DONE\nCRC check : FAIL\n", 0, "check : FAIL"),
    "unfinished": ("tang-primer-20k", f"{GOWIN_NEW}", 0, "did not confirm that the FPGA started"),
    "only erased": ("tang-primer-20k", "erase SRAM Done\n", 0, "did not confirm"),
    "late timeout": ("tang-primer-20k", f"{GW2A}timeout\n", 0, "timeout"),
    "erase": ("tang-nano-9k", f"erase SRAM FAIL\n{GOWIN}", 0, "erase SRAM FAIL"),
}


@pytest.mark.parametrize("case", FAILURES)
def test_a_load_that_is_not_confirmed_is_a_device_error(case, loader, plug, tmp_path):
    name, output, status, words = FAILURES[case]
    calls = loader(output, status)
    plug(FT2232, 2)
    with pytest.raises(DeviceError, match=words):
        load(name, tmp_path)
    assert len(calls()) == 1


def load_all(types, tmp_path, *moves, **options):
    """The user makes one of `moves` at each request, and then leaves. Gives the requests."""
    network, requests, moves = ring(types), [], list(moves)

    def ask(request):
        requests.append(request)
        if not moves:
            raise EOFError
        moves.pop(0)()

    assert len(program_all(network, built(network, tmp_path), ask=ask, **options)) == len(types)
    assert not moves
    return requests


def where(calls):
    """The USB device that each load went to, and the board whose bitstream it was."""
    return [re.search(r"1:(\d+) .*<bits (\d)>", call).expand(r"\1 \2") for call in calls()]


def test_all_boards_with_different_chips_need_no_asking(loader, plug, tmp_path):
    calls = loader(ECP5_FLASH)
    plug(FT2232, 2)
    plug(FT231X, 3)
    assert load_all(["ulx3s-12f", "ecp5-evn"], tmp_path, flash=True) == []
    assert where(calls) == ["3 0", "2 1"]


def test_boards_with_one_chip_are_asked_for_until_there_is_no_doubt(loader, plug, tmp_path):
    calls = loader(ECP5 + GOWIN)
    unplug = [plug(FT2232, number) for number in (2, 3)]
    moves = lambda: None, unplug[0], lambda: None, lambda: plug(FT2232, 4), lambda: plug(FT231X, 5)
    requests = load_all(["ecp5-evn", "tang-nano-9k", "ulx3s-12f"], tmp_path, *moves)
    assert where(calls) == ["3 0", "4 1", "5 2"]
    assert [re.search(r'Plug in board "(\w+)', each)[1] for each in requests] == [
        *["b0"] * 2,
        *["b1"] * 2,
        "b2",
    ]
    assert "unplug b1" in requests[0] and "any of 2" in requests[1] and "Leave b0" in requests[2]


def test_probes_that_must_be_alone_are_swapped(loader, plug, tmp_path):
    calls, unplug = loader(ECP5_FLASH), plug(DAPLINK, 2)
    moves = lambda: None, lambda: None, lambda: plug(DAPLINK, 3), unplug
    assert "unplug b0" in load_all(["colorlight-i5"] * 2, tmp_path, *moves)[1]
    assert where(calls) == ["2 0", "3 1"]


@pytest.mark.parametrize(("enters", "words"), [(1, "input has ended"), (4, "no further USB")])
def test_one_board_is_never_loaded_as_two(enters, words, loader, plug, tmp_path):
    calls = loader()
    plug(FT231X, 2)
    with pytest.raises((InputError, DeviceError), match=f'"b1".*{words}'):
        load_all(["ulx3s-12f"] * 2, tmp_path, *[lambda: None] * enters)
    assert where(calls) == ["2 0"]


def test_without_sysfs_boards_that_are_swapped_need_their_flash(loader, monkeypatch, tmp_path):
    calls = loader(ECP5_FLASH, scan="001 002    0x0403:0x6015 ft231X")
    monkeypatch.setattr(usb, "SYSFS", tmp_path / "absent")
    with pytest.raises(InputError, match="`--flash`"):
        load_all(["ulx3s-12f"] * 2, tmp_path / "sram")
    assert calls() == []
    with pytest.raises(InputError, match="still plugged in"):
        load_all(["ulx3s-12f"] * 2, tmp_path / "idle", *[lambda: None] * 4, flash=True)
    assert [call[-8:] for call in calls()] == ["<bits 0>"]

    def show(*usb_ids):
        return lambda: monkeypatch.setattr(usb, "scan_usb", lambda: usb_ids)

    requests = load_all(["ulx3s-12f"] * 2, tmp_path, show(FT231X), show(), show(FT231X), flash=True)
    assert "Unplug b0" in requests[1]
    assert [call[-8:] for call in calls()[1:]] == ["<bits 0>", "<bits 1>"]


@pytest.mark.parametrize(
    ("numbers", "words"),
    [((2, 1), None), ((0, 1), "lead to one board"), ((0,), "ports 1"), ((0, 7), "no USB serial")],
)
def test_ports_say_which_board_is_which(numbers, words, loader, plug, tmp_path):
    calls = loader(ICE40)
    plug(FT2232, 2, "ttyUSB0", "ttyUSB1")
    plug(FT2232, 3, "ttyUSB2")
    with pytest.raises(InputError, match=words) if words else nullcontext():
        load_all(["icebreaker"] * 2, tmp_path, ports=[f"/dev/ttyUSB{n}" for n in numbers])
    assert where(calls) == ([] if words else ["3 0", "2 1"])


def test_no_board_is_loaded_while_anothers_bitstream_is_damaged(loader, plug, tmp_path):
    calls, network = loader(), ring(["ulx3s-12f", "ecp5-evn"])
    plug(FT231X, 2)
    directory = built(network, tmp_path)
    Product(network, 1, directory).bitstream.write_text("bit")
    with pytest.raises(InputError, match="not built from this network"):
        program_all(network, directory)
    assert calls() == []
