"""cocotb testbenches for the gateware, and the models that they hold it against.

Each `*_bench` module has a `design()` and the tests that drive it; `runner.run_bench` compiles the
one and runs the other. They need the `testbenches` extra. Set BITTIDE_WAVES to a folder to have
waveforms written there.
"""
