id: otfs_cs_stream_receiver
label: OTFS Stream Receiver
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
-   id: length_tag
    label: Length Tag
    dtype: string
    default: packet_len
    hide: ${ 'part' if length_tag == 'packet_len' else 'none' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas if antennas in range(1, 5) else 1 }
-   domain: message
    id: offset_hz
    optional: true

outputs:
-   domain: stream
    dtype: byte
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
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.stream_receiver(
            ${link}, input_rate=${input_rate}, offset_hz=${offset_hz}, swap_iq=${swap_iq},
            paths=${paths}, threads=${threads}, live=${live}, length_tag=${length_tag},
            patient=${patient}, antennas=${antennas})
    callbacks:
    - set_link(${link})
    - set_offset_hz(${offset_hz})

documentation: |-
    Receives the bursts of an OTFS Stream Transmitter, and puts out their payloads as a stream of bytes, in order. Nothing is sent again: a lost packet is logged, and the byte after it has the tag otfs_gap, with the packets missing.

    Connect the input straight to a radio's source or a channel, and the output to a File Sink of type byte. The block takes samples only as fast as its bytes are taken.

    Link: the ID of an OTFS Link variable. It starts as otfs_cs_link_0, the first that you drop, or without one as the default link.
    Paths: No saves the time that finding each burst's paths takes.
    Input Rate: the radio's samples a second, if that is not the Link's Sample Rate.
    Live: Yes for a radio, No for a file or a simulation.
    Length Tag: each packet's first byte has a tag of this name with its length. Leave it empty for none.
    Antennas, Offset, Swap I and Q, Threads, Patient: as on the OTFS Receiver.

    The first byte also has the tag otfs_packet, with the packet's metadata. The message ports are those of the OTFS Receiver: connect report to an OTFS Link Status.

    Example: examples/packets/file_transfer.grc
    Manual: docs/streams.md

file_format: 1
