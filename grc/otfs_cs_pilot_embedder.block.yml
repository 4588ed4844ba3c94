id: otfs_cs_pilot_embedder
label: OTFS Pilot Embedder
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
        otfs_cs.pilot_embedder(${pattern})

documentation: |-
    Puts data symbols among the pilots of a pattern, in every block. It takes the place of the OTFS Pilot Inserter.

    Connect symbols of unit power to the input, and the output to an OTFS Modulator.

    Pattern: the ID of an OTFS Pilot Pattern. Type it into the Pilot field of the estimator and the equalizer too.

    Example: examples/paths/embedded_pilot.grc
    Manual: docs/frames.md

file_format: 1
