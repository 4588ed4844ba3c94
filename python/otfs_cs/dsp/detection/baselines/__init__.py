"""The field's two baselines, which work on the entries of the channel's matrix."""
