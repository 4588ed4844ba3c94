id: otfs_cs_grid
label: OTFS Grid
category: '[OTFS]/Estimate Paths'
flags: [show_id, python]

parameters:
-   id: delay_bins
    label: Delay Bins
    dtype: int
    default: '16'
-   id: doppler_bins
    label: Doppler Bins
    dtype: int
    default: '16'
-   id: cp_len
    label: Prefix (samples)
    dtype: raw
    default: None
    hide: ${ 'part' if cp_len is None else 'none' }
-   id: samp_rate
    label: Sample Rate (Hz)
    dtype: raw
    default: None
    hide: ${ 'part' if samp_rate is None else 'none' }
-   id: guard
    label: Guard
    dtype: enum
    default: rcp
    options: [rcp, cp, zp, rzp]
    option_labels: [Prefix for the block, Prefix for each column, Zeros after each column, Zeros after the block]
    hide: ${ 'part' if guard == 'rcp' else 'none' }

value: ${ otfs_cs.Grid(delay_bins, doppler_bins, cp_len, samp_rate, str(guard)) }

asserts:
- ${ 'Delay Bins and Doppler Bins must be at least 1.' and delay_bins >= 1 and doppler_bins >= 1 }
- ${ 'Delay Bins times Doppler Bins must be at most 1048576.' and delay_bins * doppler_bins <= 2**20 }
- ${ 'Prefix must be None, or 0 to Delay Bins times Doppler Bins.' and (cp_len is None or 0 <= cp_len <= delay_bins * doppler_bins) }
- ${ 'With a guard for each column, Prefix must be at most Delay Bins.' and (cp_len is None or str(guard) in ('rcp', 'rzp') or cp_len <= delay_bins) }
- ${ 'Sample Rate must be positive or None.' and (samp_rate is None or samp_rate > 0) }

templates:
    imports: from gnuradio import otfs_cs
    var_make: self.${id} = ${id} = otfs_cs.Grid(${delay_bins}, ${doppler_bins}, ${cp_len}, ${samp_rate}, "${guard}")

documentation: |-
    Holds the shape of an OTFS block: a grid of symbols, with delay along one side and Doppler along the other. It is a variable, and has no ports.

    The blocks on the canvas use it by default, as long as its ID stays otfs_cs_grid_0. Type any other ID into the Grid field of every block in the chain. Without one, blocks use a grid of 16 by 16.

    Delay Bins, Doppler Bins: a block holds their product in symbols, with the delay index running fastest. A delay bin is one sample, and a Doppler bin is the sample rate over that product.
    Prefix: the length of a guard. It should cover the longest delay. None makes it as long as Delay Bins.
    Sample Rate: optional. With it, estimates also come in seconds and hertz.
    Guard: a cyclic prefix in front or zeros behind, once a block or for each column of Delay Bins samples. The block synchronizer and the packet link take only a prefix for the block.

    In expressions, ID.size is the symbols in a block, and ID.block_len its samples with the guards.

    Example: examples/paths/live_scope.grc
    Manual: docs/choosing-a-grid.md

file_format: 1
