id: otfs_cs_block_synchronizer
label: OTFS Block Synchronizer
category: '[OTFS]/Estimate Paths/Through a Radio'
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
-   id: sps
    label: Samples per Symbol
    dtype: int
    default: '2'
-   id: rolloff
    label: Roll-off
    dtype: real
    default: '0.35'
-   id: calibration
    label: Calibration File
    dtype: file_open
    default: ''
    hide: ${ 'none' if calibration else 'part' }
-   id: array
    label: Array
    dtype: raw
    default: None
    hide: ${ 'part' if array is None else 'none' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ getattr(array, 'antennas', 1) }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ getattr(array, 'antennas', 1) }

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }
- ${ 'Pilot must be an OTFS Pilot made from the same Grid.' and len(pilot) == grid.size and not isinstance(pilot, otfs_cs.PilotPattern) }
- ${ 'Grid must have the Guard Prefix for the block.' and grid.guard == 'rcp' }
- ${ 'Grid must have at least 32 symbols more than its prefix.' and grid.size - grid.cp_len >= 32 }
- ${ 'Pilot Period must be 1 to 65536.' and 1 <= pilot_period <= 65536 }
- ${ 'Samples per Symbol must be 2 to 16.' and 2 <= sps <= 16 }
- ${ 'Roll-off must be 0.2 to 0.5.' and 0.2 <= rolloff <= 0.5 }
- ${ 'Array must be None, or the ID of an OTFS Antenna Array.' and (array is None or isinstance(array, otfs_cs.LinearArray)) }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.block_synchronizer(
            ${grid}, ${pilot}, pilot_period=${pilot_period}, sps=${sps}, rolloff=${rolloff},
            calibration=${calibration} or None, array=${array})

documentation: |-
    Finds the OTFS blocks in a radio's samples. It finds the pilot at any level, filters, removes DC and the carrier offset, follows the sample clock, and puts out whole blocks at one sample a symbol. Nothing comes out until two pilots have given a lock, and then all from the first of them does.

    Connect a radio's source to the input, and the output to an OTFS Demodulator. Each pilot block has the tag otfs_start: type that into Start Tag of the demodulator and of the estimator. The pulse and the offsets reach the later blocks by themselves.

    Grid, Pilot, Pilot Period: as in the OTFS Pilot Inserter. A period of 1 makes every block a pilot, for sounding.
    Samples per Symbol, Roll-off: as in the OTFS Pulse Shaper.
    Calibration File: optional. What an OTFS Calibrator wrote, to take the radio's own filters out of the paths. All antennas get the same one.
    Array: the ID of an OTFS Antenna Array gives an input and an output for each antenna, with one timing and one carrier. The inputs must share one clock and one oscillator. The lock holds while any of them hears the pilots.

    Example: examples/paths/paths_loopback.grc
    Manual: docs/paths-through-a-radio.md

file_format: 1
