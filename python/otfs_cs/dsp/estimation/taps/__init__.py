"""A channel as taps that change in time: their smoother, and the paths behind them."""
