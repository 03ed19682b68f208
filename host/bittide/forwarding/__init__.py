"""Reaching a board through the serial port of another, and the cables between them."""
