id: otfs_cs_idzt_modulator
label: OTFS Modulator
category: '[OTFS]/Estimate Paths'
flags: [python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: vars().get('otfs_cs_grid_0', otfs_cs.Grid())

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
        otfs_cs.idzt_modulator(${grid})

documentation: |-
    Turns each block of delay-Doppler symbols into time samples, as the IFFT does in OFDM. It uses the inverse discrete Zak transform (IDZT), and adds the grid's guards: by default, a cyclic prefix in front. Apart from guards of zeros, the power does not change.

    Connect an OTFS Pilot Inserter or Pilot Embedder to the input. Connect the output to a Delay-Doppler Channel or, for a radio, to an OTFS Pulse Shaper.

    Grid: the ID of an OTFS Grid.

    A tag on a block's first symbol comes out on the block's first sample.

    Example: examples/paths/estimate_paths.grc
    Manual: docs/delay-doppler.md

file_format: 1
