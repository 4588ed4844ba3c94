id: otfs_cs_calibrator
label: OTFS Calibrator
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
-   id: path
    label: File
    dtype: file_save
    default: calibration.json
-   id: pilots
    label: Pilots to Average
    dtype: int
    default: '64'
    hide: part

inputs:
-   domain: stream
    dtype: complex

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }
- ${ 'Pilot must be an OTFS Pilot made from the same Grid.' and len(pilot) == grid.size and not isinstance(pilot, otfs_cs.PilotPattern) }
- ${ 'Grid must have the Guard Prefix for the block.' and grid.guard == 'rcp' }
- ${ 'Grid must have at least 128 symbols, and a prefix of 16.' and grid.size >= 128 and grid.cp_len >= 16 }
- ${ 'Pilot Period must be 1 to 65536.' and 1 <= pilot_period <= 65536 }
- ${ 'Samples per Symbol must be 2 to 16.' and 2 <= sps <= 16 }
- ${ 'Roll-off must be 0.2 to 0.5.' and 0.2 <= rolloff <= 0.5 }
- ${ 'Pilots to Average must be 8 or more.' and pilots >= 8 }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.calibrator(
            ${grid}, ${pilot}, pilot_period=${pilot_period}, sps=${sps}, rolloff=${rolloff},
            path=${path}, pilots=${pilots})

documentation: |-
    Measures a radio's own filters, which would otherwise show up as paths.

    Connect the transmitter to the receiver by a cable and an attenuator, and put this block where the OTFS Block Synchronizer goes. The console says when the file is written, or why it is not. Then disable this block, and name the file in the synchronizer's Calibration File.

    Grid, Pilot, Pilot Period, Samples per Symbol, Roll-off: as in the synchronizer.
    File: one that exists is refused.

    Manual: docs/sensing.md

file_format: 1
