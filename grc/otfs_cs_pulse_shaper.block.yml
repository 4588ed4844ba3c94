id: otfs_cs_pulse_shaper
label: OTFS Pulse Shaper
category: '[OTFS]/Estimate Paths/Through a Radio'
flags: [python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: vars().get('otfs_cs_grid_0', otfs_cs.Grid())
-   id: sps
    label: Samples per Symbol
    dtype: int
    default: '2'
-   id: rolloff
    label: Roll-off
    dtype: real
    default: '0.35'

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }
- ${ 'Samples per Symbol must be 2 to 16.' and 2 <= sps <= 16 }
- ${ 'Roll-off must be 0.2 to 0.5.' and 0.2 <= rolloff <= 0.5 }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.pulse_shaper(${grid}, sps=${sps}, rolloff=${rolloff})

documentation: |-
    Prepares the modulator's samples for a radio, by putting each on a root raised cosine. Symbols of unit power come out at an RMS of 0.2, and no sample passes 0.95.

    Connect an OTFS Modulator to the input, and the output to a radio's sink or a Multipath Channel. The receiving end starts with an OTFS Block Synchronizer.

    Grid: the ID of an OTFS Grid.
    Samples per Symbol: the radio's sample rate over the symbol rate.
    Roll-off: the signal is 1 + Roll-off symbol rates wide.

    Example: examples/paths/paths_loopback.grc
    Manual: docs/paths-through-a-radio.md

file_format: 1
