id: otfs_cs_dzt_demodulator
label: OTFS Demodulator
category: '[OTFS]'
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
    Drops each block's guards, by default its cyclic prefix, and turns the rest into delay-Doppler symbols by the discrete Zak transform (DZT).

    Grid: the ID of an OTFS Grid.
    Start Tag: the name of a tag that marks the first sample of a block. Samples before the first such tag are dropped, as is a block that a later one cuts short. If empty, blocks follow each other from the first sample.

file_format: 1
