id: otfs_cs_link
label: OTFS Link
category: '[OTFS]'
flags: [show_id, python]

parameters:
-   id: modulation
    label: Modulation
    dtype: raw
    default: '"qpsk"'
    options: ['"bpsk"', '"qpsk"', '"16qam"', '"64qam"']
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM]
-   id: code
    label: Code
    dtype: raw
    default: '"conv"'
    options: ['"conv"', '"none"']
    option_labels: [Convolutional, None]
-   id: sps
    label: Samples per Symbol
    dtype: int
    default: '2'
-   id: grid
    label: Grid
    dtype: raw
    default: otfs_cs.Link().grid
    hide: part
-   id: pilot_period
    label: Pilot Period (blocks)
    dtype: int
    default: '8'
    hide: part
-   id: rolloff
    label: Roll-off
    dtype: real
    default: '0.35'
    hide: part
-   id: samp_rate
    label: Sample Rate (Hz)
    dtype: raw
    default: None
    hide: ${ 'part' if samp_rate is None else 'none' }

value: ${ otfs_cs.Link(modulation, code, sps, grid, pilot_period, rolloff, samp_rate) }

asserts:
- ${ str(modulation).lower() in ('bpsk', 'qpsk', '16qam', '64qam') }
- ${ str(code).lower() in ('conv', 'none') }
- ${ 2 <= sps <= 16 }
- ${ 256 <= grid.size <= 65536 and 8 <= grid.cp_len <= grid.size / 2 }
- ${ pilot_period == 0 or pilot_period >= 3 }
- ${ 0.2 <= rolloff <= 0.5 }
- ${ samp_rate is None or samp_rate > 0 }

templates:
    imports: from gnuradio import otfs_cs
    var_make: self.${id} = ${id} = otfs_cs.Link(${modulation}, ${code}, ${sps}, ${grid}, ${pilot_period}, ${rolloff}, ${samp_rate})
    callbacks:
    - self.set_${id}(otfs_cs.Link(${modulation}, ${code}, ${sps}, ${grid}, ${pilot_period}, ${rolloff}, ${samp_rate}))

documentation: |-
    A packet link's settings. Type this variable's ID into the Link field of an OTFS Transmitter and an OTFS Receiver. Both ends need the same settings, except for Modulation and Code, which the receiver reads from each burst's header.

    Code: convolutional (constraint length 7, rate 1/2), or none.
    Samples per Symbol: 2 to 16. The signal is (1 + Roll-off) symbol rates wide.
    Grid: an OTFS Grid of 256 to 65536 symbols. Paths may lie nearly half its prefix before or after the strongest.
    Pilot Period: a pilot opens every so many blocks, at least 3. With 0, a burst has one pilot.
    Sample Rate: the radio's. With it, each packet's metadata also comes in seconds and hertz.

    Every field may follow a slider or a chooser while the flowgraph runs.

file_format: 1
