id: otfs_cs_transmitter
label: OTFS Transmitter
category: '[OTFS]/Send Packets'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: otfs_cs_link_0 if 'otfs_cs_link_0' in dir() else otfs_cs.Link()
-   id: pad_multiple
    label: Pad to Multiple
    dtype: int
    default: '1'
    hide: ${ 'part' if pad_multiple == 1 else 'none' }
-   id: max_queue_bytes
    label: Queue Limit (bytes)
    dtype: int
    default: 2**28
    hide: part
-   id: max_queue_s
    label: Queue Limit (s)
    dtype: raw
    default: '10.0'
    hide: part
-   id: idle
    label: Silence Between Bursts
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if idle else 'part' }

inputs:
-   domain: message
    id: pdus

outputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: sent
    optional: true

asserts:
- ${ 'Link must be the ID of an OTFS Link.' and isinstance(link, otfs_cs.Link) }
- ${ 'Pad to Multiple must be 1 to 16777216.' and 1 <= pad_multiple <= 2**24 }
- ${ 'Queue Limit must be at least 1.' and max_queue_bytes >= 1 }
- ${ 'Queue Limit in seconds must be above 0, or None.' and (max_queue_s is None or max_queue_s > 0) }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.transmitter(${link}, pad_multiple=${pad_multiple}, max_queue_bytes=${max_queue_bytes}, max_queue_s=${max_queue_s}, idle=${idle})
    callbacks:
    - set_link(${link})

documentation: |-
    Sends each message of 1 to 65535 bytes as one burst of samples, ready for a radio. No sample's magnitude passes 0.95.

    Connect a source of PDUs to port pdus. A QT GUI Message Edit Box or a Message Strobe will also do, and its string goes as UTF-8. Connect the output to a radio's sink, or through a Multipath Channel to an OTFS Receiver.

    Link: the ID of an OTFS Link variable. It starts as otfs_cs_link_0, the first that you drop, or without one as the default link.
    Pad to Multiple: zeros fill each burst up to a multiple of this many samples. For a Pluto, use its buffer size, and for a HackRF, 131072.
    Queue Limit: PDUs wait as bytes, and are refused while so many bytes, or seconds of air time, are waiting. Seconds need the Link's sample rate.
    Silence Between Bursts: makes one unbroken stream, without tx_sob and tx_eob, for a sound card or a simulated channel. Put a Throttle straight behind the block in a simulation. Otherwise there are no samples between bursts.

    Port sent reports each burst as it leaves: its sequence, its air_time_s, and the air time that still waits, queued_s.

    A burst has the tags packet_len and tx_sob on its first sample, and tx_eob on its last. A tx_time in the PDU's metadata becomes a tag too, and a modulation or code there holds for that burst. In a USRP Sink, leave TSB tag name empty: with one, it keeps a burst's time for the untimed bursts that follow.

    A malformed or oversized PDU is refused with a logged reason, and the next one goes out.

    Example: examples/packets/chat.grc
    Manual: docs/link.md

file_format: 1
