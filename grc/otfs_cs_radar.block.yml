id: otfs_cs_radar
label: OTFS Radar
category: '[OTFS]/Radar and Antennas'
flags: [show_id, python]

parameters:
-   id: carrier_hz
    label: Carrier (Hz)
    dtype: real
    default: 2.4e9
-   id: two_way
    label: Two-way
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: leakage
    label: Count from Leakage
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']

value: ${ otfs_cs.Radar(carrier_hz, two_way, leakage) }

asserts:
- ${ 'Carrier must be above zero.' and carrier_hz > 0 }

templates:
    imports: from gnuradio import otfs_cs
    var_make: self.${id} = ${id} = otfs_cs.Radar(${carrier_hz}, ${two_way}, ${leakage})

documentation: |-
    Turns delays into ranges in metres, and Dopplers into speeds in m/s. It is a variable, and has no ports.

    Set Carrier, and type this variable's ID into the Radar field of the OMPBR Estimator (on its tab Sensing) and of the Delay-Doppler Scope. Their Grid needs its Sample Rate.

    Two-way: the signal goes to the target and back, which halves range and speed.
    Count from Leakage: the strongest path is the transmitter's own leakage, or a direct path. Ranges and speeds count from it, so the radio's latency and carrier offset drop out.

    Example: examples/sensing/radar.grc
    Manual: docs/sensing.md

file_format: 1
