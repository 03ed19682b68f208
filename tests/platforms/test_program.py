"""`program` on a made-up USB bus, with a scripted openFPGALoader."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

from bittide.errors import DeviceError, InputError, ToolError
from bittide.network import Board, Controller, NamedPins
from bittide_platforms import products, usb
from bittide_platforms.products import Product
from bittide_platforms.program import program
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
GOWIN = f"{bar('Flash SRAM')}Done\nSRAM Flash: Success\n"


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
            for file; do :; done; echo "$* <$(cat "$file")>" >> "{log}"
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
    ("name", "output"),
    [
        ("icebreaker", f"{VERIFIED_NEW}Reset and Wait for CDONE:\nDone\n"),
        ("tang-nano-9k", f"{GOWIN_NEW}DONE\nCRC check: Success\n"),
    ],
    ids=["ice40", "gowin"],
)
def test_a_newer_loader_confirms_in_other_words(name, output, loader, plug, tmp_path):
    loader(output, version="v1.1.1")
    plug(FT2232, 2)
    assert load(name, tmp_path).is_file()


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
