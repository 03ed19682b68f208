"""Reads waveform files with their libraries' own readers."""

from collections import defaultdict

import pylibfst
from vcd.reader import TokenKind, tokenize


def read_waves(path):
    """By dotted name, each change as seconds and a value, which is None where it is unknown."""
    changes = defaultdict(list)
    for name, time, bits in (_fst if path.suffix == ".fst" else _vcd)(path):
        changes[name].append((time * 1e-12, None if "x" in bits else int(bits, 2)))
    return dict(changes)


def at(changes, time):
    return [value for when, value in changes if when <= time][-1]


def _vcd(path):
    scope, names, time = [], {}, 0
    with path.open("rb") as file:
        for kind, data in ((token.kind, token.data) for token in tokenize(file)):
            if kind is TokenKind.SCOPE:
                scope.append(data.ident)
            elif kind is TokenKind.UPSCOPE:
                scope.pop()
            elif kind is TokenKind.VAR:
                names[data.id_code] = ".".join([*scope, data.reference])
            elif kind is TokenKind.CHANGE_TIME:
                time = data
            elif kind in (TokenKind.CHANGE_SCALAR, TokenKind.CHANGE_VECTOR):
                bits = data.value if isinstance(data.value, str) else f"{data.value:b}"
                yield names[data.id_code], time, bits


def _fst(path):
    reader, found = pylibfst.lib.fstReaderOpen(bytes(path)), []
    names = pylibfst.get_scopes_signals2(reader)[1].by_handle
    pylibfst.lib.fstReaderSetFacProcessMaskAll(reader)
    pylibfst.fstReaderIterBlocks(
        reader,
        lambda _, time, handle, bits: found.append(
            (names[handle].name, time, pylibfst.string(bits))
        ),
    )
    pylibfst.lib.fstReaderClose(reader)
    return found
