id: otfs_cs_dd_equalizer
label: Delay-Doppler Equalizer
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
    default: vars().get('otfs_cs_pilot_pattern_0', vars().get('otfs_cs_pilot_0', otfs_cs.constant_modulus_pilot(vars().get('otfs_cs_grid_0', otfs_cs.Grid()))))
-   id: modulation
    label: Modulation
    dtype: raw
    default: '"qpsk"'
    options: ['"bpsk"', '"qpsk"', '"16qam"', '"64qam"']
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM]
-   id: tracking
    label: Tracking
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['On', 'Off']
-   id: max_paths
    label: Most Paths
    category: Tracker
    dtype: int
    default: '24'
    hide: part
-   id: delay_range
    label: Delay Range (samples)
    category: Tracker
    dtype: raw
    default: None
    hide: ${ 'part' if delay_range is None else 'none' }
-   id: doppler_range
    label: Doppler Range (bins)
    category: Tracker
    dtype: raw
    default: None
    hide: ${ 'part' if doppler_range is None else 'none' }
-   id: method
    label: Detector
    dtype: string
    default: lmmse
    options: [lmmse, ep, mp, mrc]
    option_labels: [LMMSE, Expectation propagation, Message passing, Maximal-ratio combining]
    hide: ${ 'part' if method == 'lmmse' else 'none' }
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
-   label: soft
    domain: stream
    dtype: float
    optional: true
-   domain: message
    id: paths
    optional: true

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }
- ${ 'Pilot must be an OTFS Pilot or Pilot Pattern made from the same Grid.' and len(pilot) == grid.size }
- ${ 'Most Paths must be 1 to 1024.' and 1 <= max_paths <= 1024 }
- ${ 'Delay Range must be (low, high) or None.' and (delay_range is None or delay_range[0] <= delay_range[1]) }
- ${ 'Doppler Range must be (low, high) or None.' and (doppler_range is None or doppler_range[0] <= doppler_range[1]) }
- ${ 'Array must be None, or the ID of an OTFS Antenna Array.' and (array is None or isinstance(array, otfs_cs.LinearArray)) }
- ${ 'Several antennas need the Detector lmmse or ep.' and (getattr(array, 'antennas', 1) == 1 or method in ('lmmse', 'ep')) }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.dd_equalizer(
            ${grid}, ${pilot}, modulation=${modulation}, tracking=${tracking},
            max_paths=${max_paths}, delay_range=${delay_range}, doppler_range=${doppler_range},
            method=${method}, array=${array})
    callbacks:
    - set_modulation(${modulation})

documentation: |-
    Undoes the channel, with the paths that the OMPBR Estimator has tagged. It drops the pilot blocks, and gives every other block as unbiased symbols of unit power.

    Connect the estimator's output to the input, and set Modulation to what is sent. Connect the first output to a QT GUI Constellation Sink or a Constellation Decoder. The others may stay open.

    Grid, Pilot: as in the estimator. With an OTFS Pilot Pattern every block is equalized, and only its data symbols come out.
    Modulation: choose one, or type the ID of a Constellation Object. The sender must scale its points to unit power, as otfs_cs.Constellation(modulation).points does. It can follow a chooser while the flowgraph runs, up to 64 points or as many as it started with.
    Tracking: follows the paths between pilots from its own decisions. Off is the paper's scheme, whose estimate goes stale.
    Delay Range, Doppler Range: (low, high), where the tracker looks for new paths.
    Detector: LMMSE, or expectation propagation, whose decisions also cancel interference. Message passing and maximal-ratio combining are the baselines of OTFS papers: far slower, and for grids of up to 4096 cells.
    Array: the estimator's OTFS Antenna Array gives an input for each antenna, and combines them.

    Output soft has a log-likelihood ratio for each bit, most significant first, positive for 1.
    Each block starts with the tag otfs_equalized: the paths used, the noise_var left, and whether the equalizer is locked. Port paths sends the same.

    Example: examples/paths/bits_to_bits.grc
    Manual: docs/blocks.md

file_format: 1
