id: otfs_cs_link
label: OTFS Link
category: '[OTFS]/Send Packets'
flags: [show_id, python]

# A parameter that a saved flowgraph lacks takes its default. One from before `pilots` has a
# `pilot_period`, which implies format 1 as it does in Python.
parameters:
-   id: pilots
    label: Pilots
    dtype: enum
    default: auto
    options: [auto, embedded, channel, block, audio]
    option_labels: [Embedded if No Period, Embedded, 'Embedded, for a Channel', Blocks (Format 1), 'Embedded, for Audio']
-   id: max_delay_s
    label: Max Delay (s)
    dtype: real
    default: 5e-6
    hide: ${ 'none' if pilots == 'channel' else 'all' }
-   id: max_doppler_hz
    label: Max Doppler (Hz)
    dtype: real
    default: '1000'
    hide: ${ 'none' if pilots == 'channel' else 'all' }
-   id: doppler_rate_hz_s
    label: Doppler Rate (Hz/s)
    dtype: real
    default: '0'
    hide: ${ 'all' if pilots != 'channel' else 'none' if doppler_rate_hz_s else 'part' }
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
    hide: ${ 'none' if pilots == 'block' or pilots == 'auto' and pilot_period is not None else 'all' }
-   id: embedded_code
    label: Code
    dtype: raw
    default: '"ldpc-1/2"'
    options: ['"ldpc-1/2"', '"ldpc-2/3"', '"ldpc-3/4"', '"ldpc-5/6"', '"conv"', '"none"']
    option_labels: [LDPC 1/2, LDPC 2/3, LDPC 3/4, LDPC 5/6, Convolutional, None]
    hide: ${ 'all' if pilots == 'block' or pilots == 'auto' and pilot_period is not None else 'none' }
-   id: sps
    label: Samples per Symbol
    dtype: int
    default: '2'
    hide: ${ 'all' if pilots == 'audio' else 'none' }
-   id: grid
    label: Grid
    dtype: raw
    default: otfs_cs.Grid(32, 16, 32)
    hide: ${ 'none' if pilots == 'block' or pilots == 'auto' and pilot_period is not None else 'all' }
-   id: embedded_grid
    label: Grid
    dtype: raw
    default: otfs_cs.Grid(256, 4, 0)
    hide: ${ 'none' if pilots == 'embedded' or pilots == 'auto' and pilot_period is None else 'all' }
-   id: pilot_period
    label: Pilot Period (blocks)
    dtype: raw
    default: None
    hide: ${ 'all' if pilots not in ('auto', 'block') else 'part' if pilot_period is None else 'none' }
-   id: pilot_rows
    label: Pilot Rows
    dtype: raw
    default: None
    hide: ${ 'all' if not (pilots == 'embedded' or pilots == 'auto' and pilot_period is None) else 'part' if pilot_rows is None else 'none' }
-   id: rolloff
    label: Roll-off
    dtype: real
    default: '0.35'
    hide: ${ 'all' if pilots == 'audio' else 'part' }
-   id: samp_rate
    label: Sample Rate (Hz)
    dtype: raw
    default: None
    hide: ${ 'all' if pilots == 'audio' else 'part' if samp_rate is None and pilots != 'channel' else 'none' }
-   id: peak_db
    label: Peak Limit (dB)
    dtype: raw
    default: None
    options: [None, '"best"']
    option_labels: [None, Best]
    hide: ${ 'all' if pilots == 'audio' else 'part' if peak_db is None else 'none' }
-   id: lead_in_s
    label: Lead-in (s)
    dtype: real
    default: '0'
    hide: ${ 'all' if pilots == 'audio' else 'none' if lead_in_s else 'part' }

value: >-
    ${ otfs_cs.Link(modulation, code, sps, grid, pilot_period, rolloff, samp_rate, "block", None, peak_db, lead_in_s)
    if pilots == 'block' or pilots == 'auto' and pilot_period is not None
    else otfs_cs.Link(modulation, embedded_code, sps, embedded_grid, None, rolloff, samp_rate, "embedded", pilot_rows, peak_db, lead_in_s) if pilots not in ('channel', 'audio')
    else otfs_cs.Link.for_audio(modulation, embedded_code) if pilots == 'audio'
    else otfs_cs.Link.for_channel(samp_rate, max_delay_s, max_doppler_hz, modulation, embedded_code, sps, rolloff, doppler_rate_hz_s, peak_db, lead_in_s) }

asserts:
- ${ 'Modulation must be bpsk, qpsk, 16qam or 64qam.' and str(modulation).lower() in ('bpsk', 'qpsk', '16qam', '64qam') }
- ${ 'With pilot blocks, Code must be conv or none. LDPC needs embedded pilots.' and (not (pilots == 'block' or pilots == 'auto' and pilot_period is not None) or str(code).lower() in ('conv', 'none')) }
- ${ 'Samples per Symbol must be 2 to 16.' and 2 <= sps <= 16 }
- ${ 'Grid must have 256 to 65536 symbols, and a prefix of 8 up to half of them.' and (not (pilots == 'block' or pilots == 'auto' and pilot_period is not None) or grid is otfs_cs.Link().grid or (256 <= grid.size <= 65536 and 8 <= grid.cp_len <= grid.size / 2)) }
- ${ 'Pilot Period must be 0, at least 3, or None.' and (pilots not in ('auto', 'block') or pilot_period in (None, 0) or pilot_period >= 3) }
- ${ 'Roll-off must be 0.2 to 0.5.' and 0.2 <= rolloff <= 0.5 }
- ${ 'Sample Rate must be positive or None.' and (samp_rate is None or samp_rate > 0) }
- ${ 'A frame for a channel needs the Sample Rate.' and (pilots != 'channel' or samp_rate is not None) }
- ${ 'Peak Limit must be None, "best", or 1 to 20.' and (peak_db is None or (peak_db.lower() == 'best' if isinstance(peak_db, str) else 1 <= peak_db <= 20)) }
- ${ 'Lead-in must not be negative, and needs the Sample Rate.' and (pilots == 'audio' or lead_in_s == 0 or lead_in_s > 0 and samp_rate is not None) }

# No keywords: in a callback, GRC puts `self.` before any that is also a variable's name.
templates:
    imports: from gnuradio import otfs_cs
    var_make: |-
        % if pilots == 'block' or pilots == 'auto' and pilot_period() is not None:
        self.${id} = ${id} = otfs_cs.Link(${modulation}, ${code}, ${sps}, ${grid}, ${pilot_period}, ${rolloff}, ${samp_rate}, "block", None, ${peak_db}, ${lead_in_s})\
        % elif pilots == 'audio':
        self.${id} = ${id} = otfs_cs.Link.for_audio(${modulation}, ${embedded_code})\
        % elif pilots != 'channel':
        self.${id} = ${id} = otfs_cs.Link(${modulation}, ${embedded_code}, ${sps}, ${embedded_grid}, None, ${rolloff}, ${samp_rate}, "embedded", ${pilot_rows}, ${peak_db}, ${lead_in_s})\
        % else:
        self.${id} = ${id} = otfs_cs.Link.for_channel(${samp_rate}, ${max_delay_s}, ${max_doppler_hz}, ${modulation}, ${embedded_code}, ${sps}, ${rolloff}, ${doppler_rate_hz_s}, ${peak_db}, ${lead_in_s})\
        % endif
    callbacks:
    - |-
        % if pilots == 'block' or pilots == 'auto' and pilot_period() is not None:
        self.set_${id}(otfs_cs.Link(${modulation}, ${code}, ${sps}, ${grid}, ${pilot_period}, ${rolloff}, ${samp_rate}, "block", None, ${peak_db}, ${lead_in_s}))\
        % elif pilots == 'audio':
        self.set_${id}(otfs_cs.Link.for_audio(${modulation}, ${embedded_code}))\
        % elif pilots != 'channel':
        self.set_${id}(otfs_cs.Link(${modulation}, ${embedded_code}, ${sps}, ${embedded_grid}, None, ${rolloff}, ${samp_rate}, "embedded", ${pilot_rows}, ${peak_db}, ${lead_in_s}))\
        % else:
        self.set_${id}(otfs_cs.Link.for_channel(${samp_rate}, ${max_delay_s}, ${max_doppler_hz}, ${modulation}, ${embedded_code}, ${sps}, ${rolloff}, ${doppler_rate_hz_s}, ${peak_db}, ${lead_in_s}))\
        % endif

documentation: |-
    Holds the settings of a packet link. It is a variable, and has no ports. The transmitters and receivers on the canvas use it by default, as long as its ID stays otfs_cs_link_0. Type any other ID into their Link fields.

    To begin, set Sample Rate to the radio's and leave the rest. Both ends need the same settings, except for Modulation and Code, which the receiver reads from each burst's header.

    Pilots: embedded ones hold through fast fading (burst format 2). Choose Blocks, or give a Pilot Period, only if the other end knows nothing but format 1. "Embedded, for a Channel" picks the grid and pilot rows for you, and needs the Sample Rate. "Embedded, for Audio" is for a sound card or a short-wave transceiver: it has 8000 samples a second, to be mixed up to 1500 Hz.
    Samples per Symbol: 2 to 16. The signal is (1 + Roll-off) symbol rates wide.
    Sample Rate: the radio's. With it, each packet's metadata also comes in seconds and hertz.
    Peak Limit: clips the envelope to so many decibels over its mean, and sends at full scale, so the same amplifier reaches further. Best picks the limit for each modulation and code. Only the transmitter needs it.
    Lead-in: a steady signal before each burst, for a transmitter's keying and a receiver's AGC.

    Embedded:
    Grid: an OTFS Grid of 32 to 4096 delay bins D, whose prefix is not used. Any paths may lie within 0.2/D symbol rates of a common frequency.
    Pilot Rows: 12 to 256 of the D. Paths may lie half as many symbols, less four, before or after the strongest. None is 32, or D/4 if less.

    Embedded, for a Channel:
    Max Delay: from the earliest path to the latest.
    Max Doppler: paths lie within plus or minus this. An offset that all share does not count.
    Doppler Rate: how fast that offset changes, as a satellite's does.

    Blocks:
    Grid: an OTFS Grid of 256 to 65536 symbols. Paths may lie nearly half its prefix before or after the strongest.
    Pilot Period: a pilot opens every so many blocks, at least 3. With 0, a burst has one pilot. None is 8.

    Every field but Pilots may follow a slider or a chooser while the flowgraph runs.

    Example: examples/packets/link_loopback.grc
    Manual: docs/link.md

file_format: 1
