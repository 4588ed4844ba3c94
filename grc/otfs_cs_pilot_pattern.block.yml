id: otfs_cs_pilot_pattern
label: OTFS Pilot Pattern
category: '[OTFS]/Estimate Paths/Pilots Among the Data'
flags: [show_id, python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: otfs_cs_grid_0 if 'otfs_cs_grid_0' in dir() else otfs_cs.Grid()
-   id: kind
    label: Kind
    dtype: enum
    default: impulse
    options: [impulse, rows, superimposed]
    option_labels: [Impulse in a guard, Known rows, Superimposed]
-   id: count
    label: Rows
    dtype: int
    default: '6'
    hide: ${ 'none' if kind == 'rows' else 'all' }
-   id: max_delay
    label: Longest Delay (samples)
    dtype: raw
    default: None
    hide: ${ 'all' if kind == 'superimposed' else 'part' if max_delay is None else 'none' }
-   id: max_doppler
    label: Largest Doppler (bins)
    dtype: raw
    default: None
    hide: ${ 'all' if kind != 'impulse' else 'part' if max_doppler is None else 'none' }
-   id: energy
    label: Energy
    dtype: raw
    default: None
    hide: ${ 'all' if kind != 'impulse' else 'part' if energy is None else 'none' }
-   id: share
    label: Share of the Power
    dtype: real
    default: '0.2'
    hide: ${ 'none' if kind == 'superimposed' else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: ${ 'part' if kind == 'superimposed' else 'all' }

value: "${ getattr(otfs_cs.PilotPattern, str(kind))(grid, *{'impulse': (max_delay, max_doppler, energy), 'rows': (count, max_delay), 'superimposed': (share, seed)}[str(kind)]) }"

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }

templates:
    imports: from gnuradio import otfs_cs
    var_make: |-
        % if kind == 'impulse':
        self.${id} = ${id} = otfs_cs.PilotPattern.impulse(${grid}, ${max_delay}, ${max_doppler}, ${energy})
        % elif kind == 'rows':
        self.${id} = ${id} = otfs_cs.PilotPattern.rows(${grid}, ${count}, ${max_delay})
        % else:
        self.${id} = ${id} = otfs_cs.PilotPattern.superimposed(${grid}, ${share}, ${seed})
        % endif

documentation: |-
    Holds a layout of pilots that share every block with its data. Use it when the channel changes too fast for a pilot block now and then. It is a variable, and has no ports.

    The blocks on the canvas use it by default, as long as its ID stays otfs_cs_pilot_pattern_0. Type any other ID into the OTFS Pilot Embedder, and into the Pilot field of the estimator, the equalizer and the scope.

    Kind: one strong cell amid zeros; the last delay rows, known; or a weak pilot added to all data.
    Longest Delay: what the pattern is made for, and how far the receiver searches. None is the grid's prefix, but at most half the known rows, or just under a quarter of the delay bins for an impulse. An impulse then also gets two more rows of zeros each way for fractional delays, within that quarter.
    Largest Doppler: the same, either way. None keeps whole rows clear, as fractional Doppler needs.
    Energy: of the impulse, over a data symbol's. None keeps the block at unit power.

    In expressions, ID.data_size is the data symbols in a block.

    Example: examples/paths/embedded_pilot.grc
    Manual: docs/frames.md

file_format: 1
