"""Settings that every test shares."""

import signal

from hypothesis import HealthCheck, settings

# A suite that was started in the background would pass an ignored SIGINT on to its children.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The same examples on every run. No deadline, since a first call may compile a kernel.
settings.register_profile(
    "otfs_cs",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("otfs_cs")
