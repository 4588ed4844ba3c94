"""Find out why an import or GRC's block search fails.

This folder needs the standard library alone. Whatever might be broken is imported in a child
process, which sees what a user's flowgraph would see, and may even crash.
"""
