"""Settings that every test shares."""

from hypothesis import HealthCheck, settings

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
