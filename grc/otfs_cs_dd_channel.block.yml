id: otfs_cs_dd_channel
label: Delay-Doppler Channel
category: '[OTFS]/Simulate a Channel'
flags: [python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: vars().get('otfs_cs_grid_0', otfs_cs.Grid())
-   id: paths
    label: Paths
    dtype: raw
    default: otfs_cs_paths_0 if 'otfs_cs_paths_0' in dir() else otfs_cs.Paths([2.3, 7.8], [-1.4, 3.2], [0.8, 0.6j])
    hide: part
-   id: noise_voltage
    label: Noise Voltage
    dtype: real
    default: '0.0'
-   id: seed
    label: Noise Seed
    dtype: int
    default: '0'
    hide: part
-   id: array
    label: Array
    dtype: raw
    default: None
    hide: ${ 'part' if array is None else 'none' }

inputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: cmd
    optional: true

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ getattr(array, 'antennas', 1) }
-   domain: message
    id: true_paths
    optional: true

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }
- ${ 'Paths must be an OTFS Paths with no negative delay.' and min(paths.delay, default=0) >= 0 }
- ${ 'No delay may pass 65536 samples, or one block if that is longer.' and max(paths.delay, default=0) <= max(65536, grid.block_len) }
- ${ 'Noise Voltage must not be negative.' and noise_voltage >= 0 }
- ${ 'The seed must not be negative.' and seed >= 0 }
- ${ 'Array must be None, or the ID of an OTFS Antenna Array.' and (array is None or isinstance(array, otfs_cs.LinearArray)) }
- ${ 'With an Array, the Paths need their Angles.' and (getattr(array, 'antennas', 1) == 1 or paths.angle_deg is not None or paths.antenna_gain is not None) }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.dd_channel(${grid}, ${paths}, noise_voltage=${noise_voltage}, seed=${seed}, array=${array})
    callbacks:
    - set_paths(${paths})
    - set_noise_voltage(${noise_voltage})

documentation: |-
    Simulates a channel in the grid's own units: paths with delays in samples and Dopplers in bins, and white noise. The timing of the blocks is kept.

    Connect it between an OTFS Modulator and an OTFS Demodulator. For packets or any other waveform, use the Multipath Channel.

    Grid, Paths: the IDs of an OTFS Grid and an OTFS Paths.
    Noise Voltage: the standard deviation of the complex noise. With symbols and paths of unit power, 10**(-snr_db/20) gives that SNR.
    Array: the ID of an OTFS Antenna Array gives an output for each antenna, with noise of its own.

    Port cmd takes a dictionary with delay, doppler and gain, or noise_voltage, or all four.
    Port true_paths sends the paths at the start and after each change. Connect it to a scope.

    Example: examples/paths/live_scope.grc
    Manual: docs/channels.md

file_format: 1
