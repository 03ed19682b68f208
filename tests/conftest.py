import gc


def pytest_collection_finish():
    """At its usual pace, Python's collector of cycles takes a sixth of the tests' time."""
    gc.freeze()
    gc.set_threshold(100_000)
