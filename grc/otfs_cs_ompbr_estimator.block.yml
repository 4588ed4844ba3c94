id: otfs_cs_ompbr_estimator
label: OMPBR Estimator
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
-   id: pilot_period
    label: Pilot Period (blocks)
    dtype: int
    default: '8'
    hide: ${ 'all' if hasattr(pilot, 'mask') else 'none' }
-   id: start_tag
    label: Start Tag
    dtype: string
    default: ''
    hide: ${ 'none' if start_tag else 'part' }
-   id: method
    label: Method
    dtype: enum
    default: joint
    options: [joint, ompbr, omp, threshold]
    option_labels: [Joint, OMPBR, OMP, Threshold]
-   id: noise_var
    label: Noise Variance
    dtype: raw
    default: None
    hide: ${ 'part' if noise_var is None else 'none' }
-   id: oversampling
    label: Oversampling
    category: Search
    dtype: int
    default: '1'
    hide: part
-   id: refinements
    label: Refinements
    category: Search
    dtype: int
    default: '10'
    hide: ${ 'part' if method == 'ompbr' else 'all' }
-   id: max_paths
    label: Most Paths
    category: Search
    dtype: int
    default: '64'
    hide: part
-   id: delay_range
    label: Delay Range (samples)
    category: Search
    dtype: raw
    default: None
    hide: ${ 'part' if delay_range is None else 'none' }
-   id: doppler_range
    label: Doppler Range (bins)
    category: Search
    dtype: raw
    default: None
    hide: ${ 'part' if doppler_range is None else 'none' }
-   id: false_alarm
    label: False Alarm Rate
    category: Search
    dtype: real
    default: '0.01'
    hide: ${ 'part' if method == 'joint' else 'all' }
-   id: threshold
    label: Threshold (deviations)
    category: Search
    dtype: real
    default: '3.0'
    hide: ${ 'part' if method == 'threshold' else 'all' }
-   id: sent_input
    label: Input of Sent Symbols
    category: Sensing
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: radar
    label: Radar
    category: Sensing
    dtype: raw
    default: None
    hide: ${ 'part' if radar is None else 'none' }
-   id: path_ids
    label: Path IDs
    category: Sensing
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if path_ids else 'part' }
-   id: max_fade
    label: Longest Fade (estimates)
    category: Sensing
    dtype: int
    default: '20'
    hide: ${ 'part' if path_ids else 'all' }
-   id: array
    label: Array
    dtype: raw
    default: None
    hide: ${ 'part' if array is None else 'none' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ getattr(array, 'antennas', 1) }
-   domain: stream
    label: sent
    dtype: complex
    hide: ${ not sent_input }
    optional: ${ not sent_input }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ getattr(array, 'antennas', 1) }
-   domain: message
    id: paths
    optional: true

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }
- ${ 'Pilot must be an OTFS Pilot or Pilot Pattern made from the same Grid.' and len(pilot) == grid.size }
- ${ 'Pilot Period must not be negative.' and pilot_period >= 0 }
- ${ 'Noise Variance must be None, or 0 or more.' and (noise_var is None or noise_var >= 0) }
- ${ 'Oversampling must be 1 to 64.' and 1 <= oversampling <= 64 }
- ${ 'Refinements must be 0 to 30.' and 0 <= refinements <= 30 }
- ${ 'Most Paths must be 1 to 1024.' and 1 <= max_paths <= 1024 }
- ${ 'Delay Range must be (low, high) or None.' and (delay_range is None or delay_range[0] <= delay_range[1]) }
- ${ 'Doppler Range must be (low, high) or None.' and (doppler_range is None or doppler_range[0] <= doppler_range[1]) }
- ${ 'False Alarm Rate must be above 0, and at most 0.5.' and 0 < false_alarm <= 0.5 }
- ${ 'Threshold must be above 0.' and threshold > 0 }
- ${ 'The method Threshold needs a Pilot Pattern that is an impulse.' and (method != 'threshold' or sum(map(bool, getattr(pilot, 'values', pilot))) == 1) }
- ${ 'Radar must be None, or the ID of an OTFS Radar.' and (radar is None or isinstance(radar, otfs_cs.Radar)) }
- ${ 'With a Radar, the Grid needs its Sample Rate.' and (radar is None or grid.samp_rate is not None) }
- ${ 'Longest Fade must be 0 to 1000000.' and 0 <= max_fade <= 10**6 }
- ${ 'Array must be None, or the ID of an OTFS Antenna Array.' and (array is None or isinstance(array, otfs_cs.LinearArray)) }
- ${ 'Several antennas need the Method Joint, OMPBR or OMP.' and (getattr(array, 'antennas', 1) == 1 or method != 'threshold') }
- ${ 'With several antennas or a Pilot Pattern, sent symbols allow no Start Tag.' and not (sent_input and start_tag and (getattr(array, 'antennas', 1) > 1 or isinstance(pilot, otfs_cs.PilotPattern))) }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.ompbr_estimator(
            ${grid}, ${pilot}, pilot_period=${pilot_period}, start_tag=${start_tag},
            sent_input=${sent_input}, radar=${radar}, path_ids=${path_ids}, max_fade=${max_fade},
            array=${array},
            method="${method}", noise_var=${noise_var}, oversampling=${oversampling},
            refinements=${refinements}, max_paths=${max_paths}, delay_range=${delay_range},
            doppler_range=${doppler_range}, false_alarm=${false_alarm}, threshold=${threshold})

documentation: |-
    Finds the delay, Doppler and gain of each of the channel's paths in every pilot block, also between grid points. The symbols pass through unchanged. The estimate goes on the pilot's first symbol as the tag otfs_paths, and out of port paths.

    Connect an OTFS Demodulator to the input, and the output to a Delay-Doppler Equalizer or a Null Sink. To read the paths as a table, connect port paths to that of an OTFS Text Display. A Delay-Doppler Scope draws them, and an OTFS Path Log saves them.

    Grid, Pilot, Pilot Period: as in the OTFS Pilot Inserter. A period of 1 makes every block a pilot. Pilot may also be an OTFS Pilot Pattern: then every block is estimated, with its data cells left out.
    Start Tag: the name of a tag whose block is a pilot, from which the period counts anew.
    Method: leave it at Joint, which refines all paths together and is the most accurate. OMP (orthogonal matching pursuit) picks paths from a grid, and OMPBR (OMP with binary refinement) moves each one off it. Threshold, for an impulse, takes each cell that is so many standard deviations of the noise strong for a path on the grid.
    Noise Variance: None estimates it.
    Oversampling: points of the coarse search to a bin.
    Refinements: how often OMPBR halves the region around a path.
    Delay Range, Doppler Range: (low, high). None searches all that the prefix and the grid allow. Narrower is faster.
    False Alarm Rate: the chance that Joint takes noise for one more path.
    Input of Sent Symbols: connect what goes into the OTFS Modulator to port sent, and every block gives an estimate on port paths. After a synchronizer, set Start Tag to otfs_start.
    Radar: the ID of an OTFS Radar adds each path's range and speed.
    Path IDs: adds path_id, which a path keeps through crossings, and through fades up to Longest Fade.
    Array: the ID of an OTFS Antenna Array gives an input and an output for each antenna, and each path its angle_deg. Put an OTFS Demodulator before each input.

    Example: examples/paths/live_scope.grc
    Manual: docs/path-tags.md

file_format: 1
