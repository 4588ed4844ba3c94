id: otfs_cs_linear_array
label: OTFS Antenna Array
category: '[OTFS]/Radar and Antennas'
flags: [show_id, python]

parameters:
-   id: antennas
    label: Antennas
    dtype: int
    default: '4'
-   id: spacing
    label: Spacing (wavelengths)
    dtype: real
    default: '0.5'
-   id: calibrated
    label: Calibrated
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']

value: ${ otfs_cs.LinearArray(antennas, spacing, calibrated) }

asserts:
- ${ 'There must be 1 to 64 Antennas.' and 1 <= antennas <= 64 }
- ${ 'Spacing must be 0.01 to 100 wavelengths.' and 0.01 <= spacing <= 100 }

templates:
    imports: from gnuradio import otfs_cs
    var_make: self.${id} = ${id} = otfs_cs.LinearArray(${antennas}, ${spacing}, ${calibrated})

documentation: |-
    Describes receiving antennas in a row, so that each path also gets an angle. It is a variable, and cannot change while the flowgraph runs.

    Type its ID into the Array field of a channel, the OMPBR Estimator and the Delay-Doppler Equalizer, which then have a port for each antenna.

    Spacing: antenna m sees a path's gain times exp(j2π·m·spacing·sin θ), where θ = 0 is broadside. Past 0.5, several angles look alike.
    Calibrated: choose No if the antennas' phases are unknown. Each path then gets a gain for each antenna, and no angle.

    Example: examples/sensing/four_antennas.grc
    Manual: docs/sensing.md

file_format: 1
