"""Tests a loopback: `procedure` sends `rounds` of packets through radios, and makes a `report`."""

# What can be put into the simulated radio. The command lists them before NumPy is imported.
FAULTS = ("no-cable", "clipping", "swapped-iq", "wrong-rate", "far-carrier", "weak", "overflow")
