id: otfs_cs_pilot
label: OTFS Pilot
category: '[OTFS]/Estimate Paths'
flags: [show_id, python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: otfs_cs_grid_0 if 'otfs_cs_grid_0' in dir() else otfs_cs.Grid()
-   id: kind
    label: Kind
    dtype: enum
    default: constant_modulus_pilot
    options: [constant_modulus_pilot, gaussian_pilot]
    option_labels: [Constant modulus, Gaussian]
-   id: seed
    label: Seed
    dtype: int
    default: '0'

value: ${ getattr(otfs_cs, str(kind))(grid, seed) }

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }
- ${ 'The seed must not be negative.' and seed >= 0 }

templates:
    imports: from gnuradio import otfs_cs
    var_make: self.${id} = ${id} = otfs_cs.${kind}(${grid}, ${seed})

documentation: |-
    Holds the pilot: one block of known symbols, from which the estimator finds the paths. It is a variable, and has no ports.

    The blocks on the canvas use it by default, as long as its ID stays otfs_cs_pilot_0. Type any other ID into the Pilot field of the inserter, the estimator, the equalizer and the scope.

    Kind: constant modulus (in time) has the lowest peak power. Gaussian is the paper's.
    Seed: sender and receiver must use the same one.

    Example: examples/paths/live_scope.grc
    Manual: docs/blocks.md

file_format: 1
