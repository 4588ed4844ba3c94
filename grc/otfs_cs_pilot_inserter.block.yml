id: otfs_cs_pilot_inserter
label: OTFS Pilot Inserter
category: '[OTFS]/Estimate Paths'
flags: [python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: vars().get('otfs_cs_grid_0', otfs_cs.Grid())
-   id: pilot
    label: Pilot
    dtype: raw
    default: vars().get('otfs_cs_pilot_0', otfs_cs.constant_modulus_pilot(vars().get('otfs_cs_grid_0', otfs_cs.Grid())))
-   id: pilot_period
    label: Pilot Period (blocks)
    dtype: int
    default: '8'

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }
- ${ 'A Pilot Pattern goes into the OTFS Pilot Embedder instead.' and not isinstance(pilot, otfs_cs.PilotPattern) }
- ${ 'Pilot must be an OTFS Pilot made from the same Grid.' and len(pilot) == grid.size }
- ${ 'Pilot Period must be 0 or at least 2.' and (pilot_period == 0 or pilot_period >= 2) }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.pilot_inserter(${grid}, ${pilot}, pilot_period=${pilot_period})

documentation: |-
    Puts pilot blocks between blocks of data symbols, so that the receiver can measure the channel. Tags stay on their symbols.

    Connect symbols of unit power to the input, such as those of a Chunks to Symbols with the table otfs_cs.Constellation("qpsk").points. The whole chain is: OTFS Pilot Inserter, OTFS Modulator, a channel, OTFS Demodulator, OMPBR Estimator, Delay-Doppler Equalizer.

    Grid, Pilot: the IDs of an OTFS Grid and an OTFS Pilot.
    Pilot Period: blocks from one pilot to the next, the pilot included. 0 sends a single pilot at the start, as in the paper. Give the estimator the same number.

    Example: examples/paths/estimate_paths.grc
    Manual: docs/tutorial.md

file_format: 1
