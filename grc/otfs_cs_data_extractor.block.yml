id: otfs_cs_data_extractor
label: OTFS Data Extractor
category: '[OTFS]/Estimate Paths/Pilots Among the Data'
flags: [python]

parameters:
-   id: pattern
    label: Pattern
    dtype: raw
    default: vars().get('otfs_cs_pilot_pattern_0', otfs_cs.PilotPattern.impulse(vars().get('otfs_cs_grid_0', otfs_cs.Grid())))

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ 'Pattern must be the ID of an OTFS Pilot Pattern.' and isinstance(pattern, otfs_cs.PilotPattern) }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.data_extractor(${pattern})

documentation: |-
    Takes the data symbols out of whole blocks, and any superimposed pilot off them. It undoes the OTFS Pilot Embedder.

    Connect it after an equalizer of your own. The Delay-Doppler Equalizer does not need it, since that gives only the data already.

    Pattern: the ID of an OTFS Pilot Pattern. A tag on a pilot comes out on the block's next data symbol.

    Manual: docs/frames.md

file_format: 1
