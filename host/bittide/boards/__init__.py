"""Talking to boards: the serial port, its protocol, the registers and their values."""
