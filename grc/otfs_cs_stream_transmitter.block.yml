id: otfs_cs_stream_transmitter
label: OTFS Stream Transmitter
category: '[OTFS]/Send Packets'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: otfs_cs_link_0 if 'otfs_cs_link_0' in dir() else otfs_cs.Link()
-   id: packet_bytes
    label: Packet Size (bytes)
    dtype: int
    default: '1024'
-   id: length_tag
    label: Length Tag
    dtype: string
    default: packet_len
    hide: ${ 'part' if length_tag == 'packet_len' else 'none' }
-   id: max_wait
    label: Longest Wait (s)
    dtype: raw
    default: '0.1'
    hide: part
-   id: pad_multiple
    label: Pad to Multiple
    dtype: int
    default: '1'
    hide: ${ 'part' if pad_multiple == 1 else 'none' }

inputs:
-   domain: stream
    dtype: byte

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ 'Link must be the ID of an OTFS Link.' and isinstance(link, otfs_cs.Link) }
- ${ 'Packet Size must be 1 to 65535 bytes.' and 1 <= packet_bytes <= 65535 }
- ${ 'Longest Wait must be 0 or more seconds, or None.' and (max_wait is None or max_wait >= 0) }
- ${ 'Pad to Multiple must be 1 to 16777216.' and 1 <= pad_multiple <= 2**24 }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.stream_transmitter(
            ${link}, packet_bytes=${packet_bytes}, length_tag=${length_tag},
            max_wait=${max_wait}, pad_multiple=${pad_multiple})
    callbacks:
    - set_link(${link})

documentation: |-
    Cuts a stream of bytes into packets, and sends each as one burst, as the OTFS Transmitter does. It takes bytes only as fast as its samples are taken, so a file of any size passes. The last short packet goes out when the input ends.

    Connect a File Source of type byte, with Repeat off, to the input. Connect the output to a radio's sink, or through a Multipath Channel to an OTFS Stream Receiver.

    Link: the ID of an OTFS Link variable. It starts as otfs_cs_link_0, the first that you drop, or without one as the default link.
    Packet Size: of packets that have no length tag.
    Length Tag: a tag of this name opens a packet of the length that it gives, 1 to 65535 bytes. A stream may have such tags or not. Leave it empty to ignore them.
    Longest Wait: a packet with no length tag goes out short after this long, if the source is too slow to fill it. None waits until the input ends.
    Pad to Multiple: zeros fill each burst up to a multiple of this many samples, as on the OTFS Transmitter.

    A burst has the tags packet_len and tx_sob on its first sample, and tx_eob on its last. A tx_time tag on a byte opens a packet, and moves to its burst.

    Example: examples/packets/file_transfer.grc
    Manual: docs/streams.md

file_format: 1
