import json
import re
from io import StringIO

import numpy as np
import pytest
from rich.cells import cell_len
from rich.console import Console

from bittide.comparison import compare
from bittide.display import printable
from bittide.telemetry import LinkState, Notice
from bittide_cli.tables import print_comparison
from helpers import (
    AWKWARD_NAMES,
    EXAMPLES,
    calibration_of,
    example,
    settling,
    setup_of,
    statistics,
    unchecked,
)


def printed(setup, records, *, summary=False, **options):
    console = Console(file=StringIO(), **{"width": 200, "force_terminal": False} | options)
    print_comparison(compare(setup, records), console, summary=summary)
    return console.file.getvalue()


def rows(text):
    return [re.split(" {2,}", line.strip()) for line in text.splitlines()]


def test_each_link_has_its_numbers_and_its_verdict():
    setup = setup_of(example())
    records = settling(setup, error=2.0 * (np.arange(10) == 3))
    text, comparison = printed(setup, records), compare(setup, records)
    reference = json.loads((EXAMPLES / "square.json").read_text())
    _, headings, *links = rows(text)[:12]
    assert headings == ["link", "predicted", "measured", "difference", "tolerance", "verdict"]
    for link, ((name, *numbers, verdict), known) in enumerate(
        zip(links, reference["links"], strict=True)
    ):
        error = 2 * (link == 3)
        assert name == f"{known['from']} → {known['to']}"
        assert list(map(float, numbers)) == pytest.approx(
            [known["predicted"], known["predicted"] + error, error, comparison.tolerance[link]],
            abs=1e-3,
        )
        assert verdict == ("disagrees" if error else "agrees")
    assert text.splitlines()[-1] == comparison.verdict


def test_frames_faults_notes_and_calibration():
    network = example()
    setup = setup_of(
        network, "rtl", calibration=calibration_of(network), notes=("Time is compressed.",)
    )
    extra = [
        Notice(time=0.5, text="b0 was reset.", fault=True),
        statistics(0, frames_lost=7, underflows=1, last_loss=0.25),
        statistics(1),
        statistics(2, logical_latency=None),
    ]
    table = rows(printed(setup, settling(setup, extra=extra)))
    assert [row[5:] for row in table if len(row) == 9][:5] == [
        ["λ", "round trip", "lost", "verdict"],
        ["20", "41", "7", "lost frames"],
        ["21", "41", "0", "agrees"],
        ["-", "-", "0", "unconfirmed"],
        ["-", "-", "-", "unconfirmed"],
    ]
    assert ["n1", "-95.000 ± 0.031"] in table
    assert ["n0 → n1", "800 ± 25"] in table
    assert ["note", "Time is compressed."] in table
    loss = ["250 ms", "fault: n0 → n1 lost frames, 7 in all (0 corrupt, 0 overflows, 1 underflow)"]
    assert table[table.index(loss) + 1] == ["500 ms", "fault: b0 was reset."]


def test_a_summary_keeps_the_faults_and_drops_the_links():
    setup = setup_of(example())
    fault = Notice(time=0.5, text="b0 was reset.", fault=True)
    text = printed(setup, settling(setup, extra=[fault]), summary=True)
    assert ["500 ms", "fault: b0 was reset."] in rows(text)
    assert "→" not in text


def test_no_link_agrees_before_the_run_has_settled():
    setup = setup_of(example(disabled=frozenset({8, 9})))
    verdicts = [row[-1] for row in rows(printed(setup, settling(setup)[:-1]))[2:12]]
    assert verdicts == ["not settled"] * 8 + ["off"] * 2


def test_an_attached_run_shows_no_prediction():
    setup = setup_of(example(), attached=True)
    table = rows(printed(setup, settling(setup, extra=[statistics(0)])))
    assert table[1] == ["link", "measured", "λ", "round trip", "lost", "verdict"]
    assert table[2] == ["n0 → n1", "12.657", "20", "-", "0", "no loss"]


def test_a_narrow_terminal_loses_no_digit():
    setup = setup_of(example())
    records = settling(setup, extra=map(statistics, range(10)))
    assert printed(setup, records, width=20).split() == printed(setup, records).split()
    assert max(map(cell_len, printed(setup, records, width=80).splitlines()[:12])) <= 80


def test_names_stay_text():
    setup = setup_of(unchecked(names=AWKWARD_NAMES), notes=AWKWARD_NAMES)
    notices = [Notice(time=0, text=name, fault=True) for name in AWKWARD_NAMES[::-1]]
    text = printed(setup, settling(setup, error=9, extra=notices), force_terminal=True)
    text = re.sub("\x1b\\[[0-9;]*m", "", text)
    assert "\x1b" not in text
    assert all(text.count(printable(name)) >= 6 for name in AWKWARD_NAMES)
    assert len({cell_len(line) for line in text.splitlines()[2:12]}) == 1


def test_long_names_leave_the_columns_in_line():
    setup = setup_of(example(names=[f"the-board-on-shelf-{shelf}" for shelf in range(4)]))
    records = settling(setup, extra=map(statistics, range(10)))
    text = printed(setup, records, width=80, force_terminal=True, color_system=None)
    _, headings, name, numbers = text.splitlines()[:4]
    assert name == "the-board-on-shelf-0 → the-board-on-shelf-1"
    assert numbers.index("agrees") == headings.index("verdict") <= 80 - len("verdict")


def test_frequencies_are_printed_beside_their_prediction():
    setup = setup_of(example("pair"))
    records = settling(setup)
    for record in records[:-1]:
        record.correction[1] += 500
    table = rows(printed(setup, records))
    first = table.index(["Frequency in ppm from nominal"]) + 2
    assert [[*row[:4], row[5]] for row in table[first : first + 2]] == [
        ["n0", "0.000", "0.000", "0.000", "agrees"],
        ["n1", "0.000", "50.000", "50.000", "disagrees"],
    ]
    assert "(+0.000 ppm) predicted, +25.000 measured, tolerance " in dict(table[-5:-1])["frequency"]


def test_links_that_do_not_run_are_named_in_their_rows():
    setup = setup_of(example(), "boards")
    records = settling(setup, extra=map(statistics, range(10)))
    for record in records[:21]:
        record.state[:2] = LinkState.DOWN, LinkState.CENTRING
    verdicts = [row[-1] for row in rows(printed(setup, records))[2:5]]
    assert verdicts == ["down", "still starting", "agrees"]


def test_saturated_counts_are_floors_and_an_old_loss_has_no_time():
    setup = setup_of(example(), attached=True)
    full = statistics(0, frames_lost=2**24 - 1, corrupt=255, overflows=15, underflows=14)
    table = rows(printed(setup, settling(setup, extra=[full])))
    assert table[2][-2] == "16,777,215 or more"
    assert ["frames lost", "16,777,215 or more"] in table
    assert [
        "before the run",
        "fault: n0 → n1 lost frames, 16,777,215 or more in all "
        "(255 or more corrupt, 15 or more overflows, 14 underflows)",
    ] in table


def test_notices_that_are_left_out_are_counted():
    setup = setup_of(example())
    text = printed(setup, settling(setup, extra=[Notice(time=0, text="Hello.")] * 1003))
    assert ["-", "3 later notices left out"] in rows(text)
