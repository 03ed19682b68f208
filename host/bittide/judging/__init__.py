"""The checks that a verdict is made of, one in each module."""
