id: otfs_cs_dzt_demodulator
label: OTFS Demodulator
category: '[OTFS]/Estimate Paths'
flags: [python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: vars().get('otfs_cs_grid_0', otfs_cs.Grid())
-   id: start_tag
    label: Start Tag
    dtype: string
    default: ''
    hide: ${ 'none' if start_tag else 'part' }

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.dzt_demodulator(${grid}, start_tag=${start_tag})

documentation: |-
    Turns time samples back into delay-Doppler symbols, as the FFT does in OFDM. It drops each block's guards, by default its cyclic prefix, and applies the discrete Zak transform (DZT).

    Connect a Delay-Doppler Channel to the input, and the output to an OMPBR Estimator. The block does not find the timing. After a radio, put an OTFS Block Synchronizer before it, and set Start Tag to otfs_start.

    Grid: the ID of an OTFS Grid.
    Start Tag: the name of a tag that marks the first sample of a block. Samples before the first such tag are dropped, as is a block that a later one cuts short. If empty, blocks follow each other from the first sample.

    Example: examples/paths/estimate_paths.grc
    Manual: docs/delay-doppler.md

file_format: 1
