id: otfs_cs_dd_scope
label: Delay-Doppler Scope
category: '[OTFS]/Show and Log'
flags: [python, need_qt_gui]

parameters:
-   id: grid
    label: ${ 'Link' if hasattr(grid, 'sps') else 'Grid' }
    dtype: raw
    default: vars().get('otfs_cs_grid_0', otfs_cs.Grid())
-   id: source
    label: Input
    dtype: enum
    default: messages
    options: [messages, stream]
    option_labels: [Messages, Stream]
-   id: pilot
    label: Pilot
    dtype: raw
    default: vars().get('otfs_cs_pilot_pattern_0', vars().get('otfs_cs_pilot_0', otfs_cs.constant_modulus_pilot(vars().get('otfs_cs_grid_0', otfs_cs.Grid()))))
    hide: ${ 'none' if source == 'stream' else 'all' }
-   id: title
    label: Title
    dtype: string
    default: ''
    hide: ${ 'none' if title else 'part' }
-   id: delay_range
    label: Delay Range (samples)
    dtype: raw
    default: None
    hide: ${ 'part' if delay_range is None else 'none' }
-   id: doppler_range
    label: Doppler Range (bins)
    dtype: raw
    default: None
    hide: ${ 'part' if doppler_range is None else 'none' }
-   id: dynamic_range_db
    label: Dynamic Range (dB)
    dtype: real
    default: '20'
    hide: part
-   id: align_truth
    label: Align True Paths
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: update_time
    label: Update Period (s)
    dtype: real
    default: '0.1'
    hide: part
-   id: view
    label: View
    dtype: enum
    default: map
    options: [map, tracks]
    option_labels: [Map, Tracks over Time]
    hide: ${ 'part' if view == 'map' else 'none' }
-   id: history
    label: History (s)
    dtype: real
    default: '10'
    hide: ${ 'all' if view == 'map' else 'part' }
-   id: radar
    label: Radar
    dtype: raw
    default: None
    hide: ${ 'part' if radar is None else 'none' }
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: stream
    dtype: complex
    hide: ${ source != 'stream' }
    optional: ${ source != 'stream' }
-   domain: message
    id: paths
    optional: true
    hide: ${ source == 'stream' }
-   domain: message
    id: true_paths
    optional: true

asserts:
- ${ 'Grid must be the ID of an OTFS Grid or an OTFS Link.' and isinstance(grid, (otfs_cs.Grid, otfs_cs.Link)) }
- ${ 'A Link goes with the input Messages.' and (source != 'stream' or not isinstance(grid, otfs_cs.Link)) }
- ${ 'Pilot must be an OTFS Pilot made from the same Grid.' and (source != 'stream' or isinstance(grid, otfs_cs.Link) or len(pilot) == grid.size) }
- ${ 'Delay Range must be (low, high) or None.' and (delay_range is None or delay_range[0] <= delay_range[1]) }
- ${ 'Doppler Range must be (low, high) or None.' and (doppler_range is None or doppler_range[0] <= doppler_range[1]) }
- ${ 'Dynamic Range must be positive.' and dynamic_range_db > 0 }
- ${ 'Update Period must be 0.01 to 3600 seconds.' and 0.01 <= update_time <= 3600 }
- ${ 'Tracks need a Grid with its Sample Rate.' and (view != 'tracks' or isinstance(grid, otfs_cs.Grid) and grid.samp_rate is not None) }
- ${ 'History must be above zero.' and history > 0 }
- ${ 'Radar must be None, or the ID of an OTFS Radar.' and (radar is None or isinstance(radar, otfs_cs.Radar)) }
- ${ 'A Radar needs the input Messages, and a Sample Rate in the Grid.' and (radar is None or source != 'stream' and grid.samp_rate is not None) }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.dd_scope(
            ${grid}, ${pilot if source == 'stream' else None}, title=${title},
            delay_range=${delay_range}, doppler_range=${doppler_range},
            dynamic_range_db=${dynamic_range_db}, align_truth=${align_truth},
            update_time=${update_time}, view="${view}", history=${history}, radar=${radar})
        self._${id}_win = self.${id}.widget()
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    Draws the channel as a heat map over delay and Doppler, with the estimated paths, the true paths and the SNR. Under the pointer, it reads out delay, Doppler and level. It drops frames instead of slowing the flowgraph.

    Connect the port paths of an OMPBR Estimator, or the port pdus of an OTFS Receiver, to paths. In a simulation, connect the channel's true_paths too.

    Grid: the ID of an OTFS Grid, or after a receiver, of its OTFS Link. With a Link, delays are in symbols.
    Input: with Stream, connect the output of the OMPBR Estimator, and the map is what each pilot block shows. With Messages, connect an estimator's or equalizer's paths port or a receiver's PDUs, and the map is drawn from the paths in them.
    Port true_paths: connect a channel's port of that name. A Multipath Channel speaks in seconds and hertz, so the grid or link then needs its Sample Rate.
    Delay Range, Doppler Range: (low, high). None shows all that the grid or link allows.
    Align True Paths: moves the true paths onto the centre of the estimated ones. Use it after a receiver, which removes the delay and Doppler that all paths share.
    View: Tracks over Time plots each path's delay, Doppler and gain for the last History seconds of the stream. Turn on the estimator's Path IDs to colour them.
    Radar: the ID of an OTFS Radar labels the axes with range and speed, and leaves out its leakage. Delay Range and Doppler Range then count from zero range and speed.

    Example: examples/paths/live_scope.grc
    Manual: docs/blocks.md

file_format: 1
