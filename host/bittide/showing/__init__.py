"""Results in words and rows, which the terminal and the report share."""
