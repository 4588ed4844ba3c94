id: otfs_cs_link_status
label: OTFS Link Status
category: '[OTFS]/Show and Log'
flags: [python, need_qt_gui]

parameters:
-   id: title
    label: Title
    dtype: string
    default: ''
    hide: ${ 'none' if title else 'part' }
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: report

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.link_status(title=${title})
        self._${id}_win = self.${id}.widget()
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    Shows how a link is doing: packets delivered and lost, the recent loss rate, the latest burst's SNR and carrier offset, the input's level, and the receiver's advice on why packets do not arrive.

    Connect the port report of an OTFS Receiver or OTFS Stream Receiver to the input. Connect the port status of an OTFS ARQ here too, and a second row shows its mode, goodput, repeats, round trip and backlog.

    The level is the mean power of the last 0.2 s, silence between bursts included. The peak is the greatest I or Q in that time: most radios clip at 0 dBFS.

    Example: examples/packets/chat.grc
    Manual: docs/nothing-arrives.md

file_format: 1
