id: otfs_cs_path_log
label: OTFS Path Log
category: '[OTFS]/Show and Log'
flags: [python]

parameters:
-   id: grid
    label: Grid
    dtype: raw
    default: vars().get('otfs_cs_grid_0', otfs_cs.Grid())
-   id: path
    label: File
    dtype: file_save
    default: paths.csv
-   id: carrier_hz
    label: Carrier (Hz)
    dtype: raw
    default: None
    hide: ${ 'part' if carrier_hz is None else 'none' }

inputs:
-   domain: message
    id: paths

asserts:
- ${ 'Grid must be the ID of an OTFS Grid.' and isinstance(grid, otfs_cs.Grid) }
- ${ 'Carrier must be positive or None.' and (carrier_hz is None or carrier_hz > 0) }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.path_log(${grid}, path=${path}, carrier_hz=${carrier_hz})

documentation: |-
    Writes a CSV row for each path of each estimate, as they come. Killing the flowgraph loses no row that was written.

    Connect the port paths of an OMPBR Estimator to the input.

    Grid: the estimator's. Without a sample rate, the columns in seconds and hertz stay empty.
    File: no earlier log is touched. If paths.csv exists, the log is paths-2.csv, and so on. The console names it.
    Carrier: optional, for the column speed_kmh.

    Example: examples/sensing/sounder.grc
    Manual: docs/sensing.md

file_format: 1
