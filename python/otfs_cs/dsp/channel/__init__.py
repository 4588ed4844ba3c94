"""What happens to a signal: paths as an operator, and the block and stream channels."""
