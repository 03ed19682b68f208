"""Amaranth platforms for the boards that amaranth-boards lacks, one board a module."""
