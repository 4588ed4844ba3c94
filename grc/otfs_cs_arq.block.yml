id: otfs_cs_arq
label: OTFS ARQ
category: '[OTFS]/Send Packets'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: otfs_cs_link_0 if 'otfs_cs_link_0' in dir() else otfs_cs.Link()
-   id: address
    label: Address
    dtype: int
    default: '0'
-   id: adapt
    label: Adapt
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: timeout_s
    label: Timeout (s)
    dtype: real
    default: '300.0'
    hide: part
-   id: max_queue_bytes
    label: Queue Limit (bytes)
    dtype: int
    default: 2**28
    hide: part

inputs:
-   domain: message
    id: send
    optional: true
-   domain: message
    id: sent
-   domain: message
    id: heard

outputs:
-   domain: message
    id: air
-   domain: message
    id: delivered
    optional: true
-   domain: message
    id: failed
    optional: true
-   domain: message
    id: status
    optional: true

asserts:
- ${ 'Link must be the ID of an OTFS Link.' and isinstance(link, otfs_cs.Link) }
- ${ 'Address must be 0 to 255.' and 0 <= address <= 255 }
- ${ 'Timeout must be above 0.' and timeout_s > 0 }
- ${ 'Queue Limit must be at least 1.' and max_queue_bytes >= 1 }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.arq(${link}, address=${address}, adapt=${adapt}, timeout_s=${timeout_s}, max_queue_bytes=${max_queue_bytes})
    callbacks:
    - set_link(${link})

documentation: |-
    Repeats lost packets between two stations that send and receive at once, on two frequencies. Each station needs one of these blocks. Each PDU or string of 1 to 65479 bytes on port send leaves the other station's port delivered, once and in order, or comes back on port failed. Nothing is encrypted or authenticated.

    Connect air to an OTFS Transmitter's pdus, that transmitter's sent to sent, and an OTFS Receiver's pdus to heard. Connect status to the port report of an OTFS Link Status.

    Link: the ID of the transmitter's OTFS Link variable. Give it a sample rate, by which the bursts are paced.
    Address: the same at both stations. Packets with another are ignored.
    Adapt: chooses the modulation and code that carry most, from the SNR that the other station reports and from the losses. No keeps those of the Link.
    Timeout: all waiting packets fail once the oldest has been tried for so long.
    Queue Limit: packets are refused while so many bytes wait.

    The block runs until the flowgraph is stopped.

    Example: examples/packets/two_way.grc
    Manual: docs/two-way.md

file_format: 1
