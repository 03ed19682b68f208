"""The extra bit of a link's frames, written from the format's description."""


def crc8(bits):
    register = 0xFF
    for bit in bits:
        register = (register << 1 ^ 0x2F * (register >> 7 ^ bit)) & 0xFF
    return register


def message(body, *, kind=0):
    """128 bits. `body` is a number of 96."""
    data = [kind, *(body >> place & 1 for place in range(96))]
    data += [crc8(data) >> place & 1 for place in reversed(range(8))]
    return [bit for start in range(0, 105, 7) for bit in (0, *data[start : start + 7])] + [1] * 8


def beacon(tick, *, identity=0, news=0, news_bits=0, kind=0):
    """The message that holds this localtick."""
    return message(tick % 2**32 >> 7 | identity << 25 | news << 96 - news_bits, kind=kind)


def beacon_bit(tick, **fields):
    return beacon(tick, **fields)[tick % 128]
