"""The public names of `boards/registers.py`."""

from .boards.registers import (
    APPLICATION_ROW,
    BOARD_UNIT,
    EVERY_UNIT,
    BoardRegisters,
    Field,
    LinkRegisters,
    Mode,
    NodeRegisters,
    Register,
    Stage,
    address,
    registers_of,
)

__all__ = [
    "APPLICATION_ROW",
    "BOARD_UNIT",
    "EVERY_UNIT",
    "BoardRegisters",
    "Field",
    "LinkRegisters",
    "Mode",
    "NodeRegisters",
    "Register",
    "Stage",
    "address",
    "registers_of",
]
