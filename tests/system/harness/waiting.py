"""Tests wait for conditions, never for time."""
import os
import time

IN_GUEST = "PEREGRINE_IN_GUEST" in os.environ
# The emulated processor is slow, and there is one for the test and all that it has started.
SLOWNESS = 4 if IN_GUEST else 1


def wait_for(condition, timeout=30, interval=0.02):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout * SLOWNESS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still {value!r} after {timeout * SLOWNESS}s"
        time.sleep(interval * SLOWNESS)
    return value


def wait_until_equal(observe, expected, timeout=30, interval=0.05):
    deadline = time.monotonic() + timeout * SLOWNESS
    while (value := observe()) != expected and time.monotonic() < deadline:
        time.sleep(interval * SLOWNESS)
    assert value == expected
