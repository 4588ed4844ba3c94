id: otfs_cs_receiver
label: OTFS Receiver
category: '[OTFS]/Send Packets'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: otfs_cs_link_0 if 'otfs_cs_link_0' in dir() else otfs_cs.Link()
-   id: paths
    label: Paths
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'part' if paths else 'none' }
-   id: input_rate
    label: Input Rate
    dtype: raw
    default: None
    hide: ${ 'part' if input_rate is None else 'none' }
-   id: live
    label: Live
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if live else 'part' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: offset_hz
    label: Offset (Hz)
    category: Advanced
    dtype: real
    default: '0'
    hide: ${ 'none' if offset_hz else 'part' }
-   id: swap_iq
    label: Swap I and Q
    category: Advanced
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if swap_iq else 'part' }
-   id: threads
    label: Threads
    category: Advanced
    dtype: raw
    default: None
    hide: part
-   id: patient
    label: Patient
    category: Advanced
    dtype: raw
    default: None
    options: [None, 'True', 'False']
    option_labels: [Unless Live, 'Yes', 'No']
    hide: ${ 'part' if patient is None else 'none' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas if antennas in range(1, 5) else 1 }
-   domain: message
    id: offset_hz
    optional: true

outputs:
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: symbols
    optional: true
-   domain: message
    id: status
    optional: true
-   domain: message
    id: report
    optional: true

asserts:
- ${ 'Link must be the ID of an OTFS Link.' and isinstance(link, otfs_cs.Link) }
- ${ 'Input Rate must be positive or None.' and (input_rate is None or input_rate > 0) }
- ${ 'Threads must be 1 to 64, or None.' and (threads is None or threads in range(1, 65)) }
- ${ 'Antennas must be 1 to 4.' and antennas in range(1, 5) }
- ${ 'Several antennas need a Link with embedded pilots.' and (antennas == 1 or getattr(link, 'pilots', '') != 'block') }

templates:
    imports: from gnuradio import otfs_cs
    # Options at their defaults are left out, so a flowgraph that sets none suits any release.
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        <%
            options = [
                ('input_rate', input_rate, 'None'),
                ('offset_hz', offset_hz, '0'),
                ('swap_iq', swap_iq, 'False'),
                ('threads', threads, 'None'),
                ('live', live, 'False'),
                ('patient', patient, 'None'),
                ('antennas', antennas, '1'),
            ]
            given = ''.join(f', {name}={value}' for name, value, usual in options if str(value) != usual)
        %>otfs_cs.receiver(${link}, paths=${paths}${given})
    callbacks:
    - set_link(${link})
    - set_offset_hz(${offset_hz})

documentation: |-
    Finds the bursts of an OTFS Transmitter, and delivers each payload whose CRC holds. It corrects the carrier and clock offsets, takes out impulses, DC, tones and neighbours, and needs no AGC or threshold.

    Connect the input straight to a radio's source or a channel. Connect pdus to an OTFS Text Display or a Message Debug, and report to an OTFS Link Status, which says why if nothing arrives.

    Link: the ID of an OTFS Link variable. It starts as otfs_cs_link_0, the first that you drop, or without one as the default link.
    Paths: No saves the time that finding each burst's paths takes, and leaves their vectors in the metadata empty.
    Input Rate: the radio's samples a second, if that is not the Link's Sample Rate, which is the transmitter's.
    Live: Yes for a radio. The source is never held back, and hard bursts are shed when the decoders fall behind. No for a file or a simulation.
    Antennas: so many inputs, up to four, from receivers on one clock. They are combined, which needs embedded pilots. Time tags are read from the first.
    Offset (Hz): where the signal's centre lies in the input, if the radio is tuned beside it. It needs the Link's Sample Rate. To follow a satellite's Doppler, change it while running, or send numbers to port offset_hz.
    Swap I and Q: for a radio or a file whose spectrum is mirrored.
    Threads: how many decode bursts. None is one a core, up to four.
    Patient: No gives each burst only the effort that a clean one needs, which is faster and loses more.

    Port pdus: the payloads. Their metadata has the paths (delay, doppler, gain), snr_db, antenna_snr_db, evm_db, carrier_offset, sequence and start_sample; seconds and hertz where the Link or an rx_rate tag gives a sample rate; and rx_time where the stream has that tag. A Delay-Doppler Scope takes these PDUs.
    Port symbols: each burst's equalized symbols, delivered or not, for a QT GUI Constellation Sink of type Complex Message.
    Port status: a dictionary with a cause and a text, whenever the cause changes. It says why packets do not arrive, as the console does.
    Port report: the counts, SNR, level and status, five times a second. Connect it to an OTFS Link Status.

    A Function Probe can also call get_counts or get_status.

    Example: examples/packets/chat.grc
    Manual: docs/link.md

file_format: 1
