id: otfs_cs_text_display
label: OTFS Text Display
category: '[OTFS]/Show and Log'
flags: [python, need_qt_gui]

parameters:
-   id: title
    label: Title
    dtype: string
    default: ''
    hide: ${ 'none' if title else 'part' }
-   id: max_lines
    label: Lines Kept
    dtype: int
    default: '1000'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: paths
    optional: true

asserts:
- ${ 'Lines Kept must be 1 to 1000000.' and 1 <= max_lines <= 10**6 }

templates:
    imports: from gnuradio import otfs_cs
    make: |-
        ## (With this line, GRC does not repeat the documentation from Python.)
        otfs_cs.text_display(title=${title}, max_lines=${max_lines})
        self._${id}_win = self.${id}.widget()
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    Shows received messages as text, and paths as a table. Connect either port, or both.

    Port pdus: connect a receiver's port of that name. Each message becomes a line of UTF-8 text, the latest at the bottom. The port also takes the strings of a QT GUI Message Edit Box or a Message Strobe, to show what was sent.
    Port paths: connect the port paths of an OMPBR Estimator, the pdus of a receiver, or the true_paths of a channel. The table shows the latest paths, with delay in samples (or a link's symbols), Doppler in bins, and seconds and hertz where the sample rate is known.
    Lines Kept: older lines are forgotten.

    Example: examples/packets/chat.grc
    Manual: docs/path-tags.md

file_format: 1
