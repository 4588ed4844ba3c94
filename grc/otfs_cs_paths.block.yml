id: otfs_cs_paths
label: OTFS Paths
category: '[OTFS]/Simulate a Channel'
flags: [show_id, python]

parameters:
-   id: kind
    label: Kind
    dtype: enum
    default: listed
    options: [listed, random]
    option_labels: [Listed, Random]
    hide: ${ 'part' if kind == 'listed' else 'none' }
-   id: delay
    label: Delays (samples)
    dtype: real_vector
    default: '[2.3, 7.8]'
    hide: ${ 'none' if kind == 'listed' else 'all' }
-   id: doppler
    label: Dopplers (bins)
    dtype: real_vector
    default: '[-1.4, 3.2]'
    hide: ${ 'none' if kind == 'listed' else 'all' }
-   id: gain
    label: Gains
    dtype: complex_vector
    default: '[0.8, 0.6j]'
    hide: ${ 'none' if kind == 'listed' else 'all' }
-   id: angle_deg
    label: Angles (degrees)
    dtype: raw
    default: None
    hide: ${ 'all' if kind == 'random' else 'part' if angle_deg is None else 'none' }
-   id: grid
    label: Grid
    dtype: raw
    default: otfs_cs.Grid()
    hide: ${ 'none' if kind == 'random' else 'all' }
-   id: count
    label: Number of Paths
    dtype: int
    default: '3'
    hide: ${ 'none' if kind == 'random' else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: ${ 'none' if kind == 'random' else 'all' }

value: ${ otfs_cs.Paths(delay, doppler, gain, angle_deg) if kind == 'listed' else otfs_cs.Paths.random(grid, count, seed) }

asserts:
- ${ 'Delays, Dopplers and Gains must each have one entry for every path.' and (kind == 'random' or len(delay) == len(doppler) == len(gain)) }
- ${ 'Number of Paths must be at least 1, and Seed must not be negative.' and (kind == 'listed' or (count >= 1 and seed >= 0)) }
- ${ 'Angles must be None, or a list with one from -90 to 90 for every path.' and (kind == 'random' or angle_deg is None or (len(angle_deg) == len(delay) and max(map(abs, angle_deg), default=0) <= 90)) }

templates:
    imports: from gnuradio import otfs_cs
    var_make: |-
        % if kind == 'listed':
        self.${id} = ${id} = otfs_cs.Paths(${delay}, ${doppler}, ${gain}, ${angle_deg})\
        % else:
        self.${id} = ${id} = otfs_cs.Paths.random(${grid}, ${count}, ${seed})\
        % endif
    callbacks:
    - |-
        % if kind == 'listed':
        self.set_${id}(otfs_cs.Paths(${delay}, ${doppler}, ${gain}, ${angle_deg}))\
        % else:
        self.set_${id}(otfs_cs.Paths.random(${grid}, ${count}, ${seed}))\
        % endif

documentation: |-
    Holds the paths of a Delay-Doppler Channel: copies of the signal, each with its own delay, Doppler shift and gain. It is a variable, and has no ports.

    A channel on the canvas uses it by default, as long as its ID stays otfs_cs_paths_0. Type any other ID into the channel's Paths field. The lists may name sliders, such as [2.3, delay], and follow them while the flowgraph runs.

    Listed: one delay, Doppler and complex gain for each path. Delays and Dopplers need not be whole. A Doppler bin is one cycle in a block without its prefix, and positive raises the frequency.
    Angles: where each listed path comes from, for a channel with an OTFS Antenna Array. 0 is broadside.
    Random: the paper's channel, uniform over the grid, with Gaussian gains of unit total power.

    Example: examples/paths/live_scope.grc
    Manual: docs/delay-doppler.md

file_format: 1
