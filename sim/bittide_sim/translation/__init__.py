"""From an Amaranth design straight to C++, for the designs that are plain enough.

Most of a board does nothing in most cycles: it waits for a localtick, a sample or a request.
Verilator still works out every register's next value in every cycle. The code made here works
out a value only inside the branch that needs it (procedure.py), and skips a module whose inputs
have not changed (sleep.py). That runs faster, and compiles sooner. Its class has the ports and
`eval_step` of Verilator's, and the tests hold the two against each other.
"""
