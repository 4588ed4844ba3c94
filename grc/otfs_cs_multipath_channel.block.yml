id: otfs_cs_multipath_channel
label: Multipath Channel
category: '[OTFS]/Simulate a Channel'
flags: [python]

parameters:
- id: source
  label: Paths From
  dtype: enum
  default: named
  options: [named, file, explicit]
  option_labels: [Standard Profile, Profile File, Lists]
  hide: part
- id: profile
  label: Profile
  dtype: enum
  default: EVA
  options: [EPA, EVA, ETU, Vehicular-A, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E,
    NTN-TDL-A, NTN-TDL-B, NTN-TDL-C, NTN-TDL-D,
    F1487-low-quiet, F1487-low-moderate, F1487-low-disturbed, F1487-mid-quiet,
    F1487-mid-moderate, F1487-mid-disturbed, F1487-mid-NVIS, F1487-high-quiet,
    F1487-high-moderate, F1487-high-disturbed]
  hide: ${ 'none' if source == 'named' else 'all' }
- id: delay_spread
  label: RMS Delay Spread (s)
  dtype: real
  default: '100e-9'
  hide: ${ 'none' if source == 'named' and 'TDL' in str(profile) else 'all' }
- id: path
  label: CSV or JSON File
  dtype: file_open
  default: ''
  hide: ${ 'none' if source == 'file' else 'all' }
- id: file_delay_spread
  label: Delay Spread if Normalized (s)
  dtype: raw
  default: None
  hide: ${ 'part' if source == 'file' else 'all' }
- id: motion
  label: Doppler From
  dtype: enum
  default: speed
  options: [speed, spread]
  option_labels: [Speed and Carrier, Spread in Hertz]
  hide: ${ 'all' if source == 'explicit' or source == 'named' and 'F1487' in str(profile) else 'part' }
- id: doppler_spread_hz
  label: Doppler Spread (Hz)
  dtype: real
  default: '100'
  hide: ${ 'none' if source != 'explicit' and not (source == 'named' and 'F1487' in str(profile)) and motion == 'spread' else 'all' }
- id: speed_kmh
  label: Speed (km/h)
  dtype: real
  # The default link follows this even at the 32 kS/s of a new canvas.
  default: '1'
  hide: ${ 'none' if source != 'explicit' and not (source == 'named' and 'F1487' in str(profile)) and motion == 'speed' else 'all' }
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '4e9'
  hide: ${ 'none' if (source != 'explicit' and not (source == 'named' and 'F1487' in str(profile)) and motion == 'speed') or scaling == 'doppler' else 'all' }
- id: fading
  label: Fading
  dtype: enum
  default: single
  options: [single, jakes, gaussian]
  option_labels: [One Doppler per Tap, Jakes, Gaussian (Watterson)]
  hide: ${ 'all' if source == 'explicit' or source == 'named' and 'F1487' in str(profile) else 'none' }
- id: unit_power
  label: Scale to Unit Power
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'all' if source == 'explicit' else 'part' }
- id: delays
  label: Delays (s)
  dtype: real_vector
  default: '[0, 2.3e-6]'
  hide: ${ 'none' if source == 'explicit' else 'all' }
- id: dopplers
  label: Dopplers (Hz)
  dtype: real_vector
  default: '[100, -250]'
  hide: ${ 'none' if source == 'explicit' else 'all' }
- id: gains
  label: Gains
  dtype: complex_vector
  default: '[0.8, 0.6j]'
  hide: ${ 'none' if source == 'explicit' else 'all' }
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: noise_voltage
  label: Noise Voltage
  dtype: real
  default: '0.0'
- id: carrier_offset_hz
  label: Carrier Offset (Hz)
  dtype: real
  default: '0.0'
  hide: ${ 'none' if carrier_offset_hz else 'part' }
- id: common_doppler_hz
  label: Common Doppler (Hz)
  dtype: real
  default: '0.0'
  hide: ${ 'all' if source == 'explicit' else 'none' if common_doppler_hz else 'part' }
- id: doppler_rate_hz_s
  label: Doppler Rate (Hz/s)
  dtype: real
  default: '0.0'
  hide: ${ 'none' if doppler_rate_hz_s else 'part' }
- id: scaling
  label: Time Scaling
  dtype: enum
  default: none
  options: [none, doppler, lists]
  option_labels: [None, Doppler over Carrier, List]
  hide: ${ 'part' if scaling == 'none' else 'none' }
- id: time_scales
  label: Time Scales
  dtype: real_vector
  default: '[0.0]'
  hide: ${ 'none' if scaling == 'lists' else 'all' }
- id: clock_offset_ppm
  label: Clock Offset (ppm)
  dtype: real
  default: '0.0'
  hide: ${ 'none' if clock_offset_ppm else 'part' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: interpolator_taps
  label: Interpolator Taps
  dtype: int
  default: '32'
  hide: part
- id: array
  label: Array
  dtype: raw
  default: None
  hide: ${ 'part' if array is None else 'none' }
- id: angles_deg
  label: Angles (degrees)
  dtype: raw
  default: None
  hide: ${ 'all' if array is None else 'none' }

inputs:
- domain: stream
  dtype: complex
- domain: message
  id: cmd
  optional: true

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ getattr(array, 'antennas', 1) }
- domain: message
  id: true_paths
  optional: true

asserts:
- ${ 'Sample Rate must be positive.' and samp_rate > 0 }
- ${ 'Noise Voltage must not be negative.' and noise_voltage >= 0 }
- ${ 'The seed must not be negative.' and seed >= 0 }
- ${ 'Carrier Offset must be within half the Sample Rate.' and abs(carrier_offset_hz) <= samp_rate / 2 }
- ${ 'Clock Offset must be within 10000 ppm.' and abs(clock_offset_ppm) <= 10000 }
- ${ 'Interpolator Taps must be a multiple of 8, from 24 to 4096.' and 24 <= interpolator_taps <= 4096 and interpolator_taps % 8 == 0 }
- ${ 'Delays, Dopplers and Gains must each have one entry for every path.' and (source != 'explicit' or len(delays) == len(dopplers) == len(gains)) }
- ${ 'Delays must not be negative.' and (source != 'explicit' or min(delays, default=0) >= 0) }
- ${ 'Speed must not be negative, and Carrier must be positive.' and (source == 'explicit' or (speed_kmh >= 0 and carrier_hz > 0)) }
- ${ 'Doppler Spread must not be negative.' and doppler_spread_hz >= 0 }
- ${ 'Time Scales must be one or more numbers within 0.01 of zero.' and (scaling != 'lists' or max(map(abs, time_scales), default=1) <= 0.01) }
- ${ 'Carrier must be positive to scale time by it.' and (scaling != 'doppler' or carrier_hz > 0) }
- ${ 'RMS Delay Spread must be 0 to 1 seconds.' and (source != 'named' or 0 <= delay_spread <= 1) }
- ${ 'A profile file must be chosen.' and (source != 'file' or len(path) > 0) }
- ${ 'Array must be None, or the ID of an OTFS Antenna Array.' and (array is None or isinstance(array, otfs_cs.LinearArray)) }
- ${ 'Angles must be None, or have one entry for every path.' and (array is None or angles_deg is None or source != 'explicit' or len(angles_deg) == len(gains)) }

templates:
  imports: from gnuradio import otfs_cs
  make: |-
    ## (With this line, GRC does not repeat the documentation from Python.)
    <%def name="rays()">\
    % if source == 'file':
    otfs_cs.Profile.load(${path}, ${file_delay_spread})\
    % else:
    otfs_cs.Profile.named('${profile}', ${delay_spread if 'TDL' in str(profile) else None})\
    % endif
    % if motion == 'speed' or source == 'named' and 'F1487' in str(profile):
    .draw(${speed_kmh}, ${carrier_hz}, \
    % else:
    .draw_spread(${doppler_spread_hz}, \
    % endif
    '${fading}', ${seed}, unit_power=${unit_power}, common_doppler_hz=${common_doppler_hz})\
    </%def>\
    otfs_cs.multipath_channel(
    % if source == 'explicit':
        ${delays}, ${dopplers}, ${gains},
    % else:
        *${rays()},
    % endif
        samp_rate=${samp_rate},
        noise_voltage=${noise_voltage},
        seed=${seed},
        carrier_offset_hz=${carrier_offset_hz},
        clock_offset_ppm=${clock_offset_ppm},
        interpolator_taps=${interpolator_taps},
        doppler_rate_hz_s=${doppler_rate_hz_s},
        array=${array},
    % if str(array) == 'None':
        angles_deg=None,
    % elif str(angles_deg) != 'None':
        angles_deg=${angles_deg},
    % else:
        angles_deg=otfs_cs.LinearArray.random_angles(len(${gains if source == 'explicit' else capture(rays) + '.gains'}), ${seed}),
    % endif
    % if scaling == 'lists':
        time_scales=${time_scales})
    % elif scaling == 'none':
        time_scales=0.0)
    % elif source == 'explicit':
        time_scales=[hertz / (${carrier_hz}) for hertz in ${dopplers}])
    % else:
        time_scales=${rays()}.dopplers / (${carrier_hz}))
    % endif
  callbacks:
  - set_noise_voltage(${noise_voltage})
  - set_carrier_offset_hz(${carrier_offset_hz})
  - |-
    <%def name="rays()">\
    % if source == 'file':
    otfs_cs.Profile.load(${path}, ${file_delay_spread})\
    % else:
    otfs_cs.Profile.named('${profile}', ${delay_spread if 'TDL' in str(profile) else None})\
    % endif
    % if motion == 'speed' or source == 'named' and 'F1487' in str(profile):
    .draw(${speed_kmh}, ${carrier_hz}, \
    % else:
    .draw_spread(${doppler_spread_hz}, \
    % endif
    '${fading}', ${seed}, unit_power=${unit_power}, common_doppler_hz=${common_doppler_hz})\
    </%def>\
    set_paths(\
    % if source == 'explicit':
    ${delays}, ${dopplers}, ${gains}\
    % else:
    *${rays()}\
    % endif
    ${'' if 'None' in (str(array), str(angles_deg)) else f', {angles_deg}'})
  - set_doppler_rate_hz_s(${doppler_rate_hz_s})

documentation: |-
  Simulates a physical channel for any waveform: paths in seconds and hertz, a carrier offset, a sample-clock offset and white noise.

  Connect it where the two radios would be, such as between an OTFS Transmitter and an OTFS Receiver. Set Sample Rate to that of the stream, and then choose a profile, a speed and the noise.

  Paths From: a standard profile, your own CSV or JSON file (with a header such as delay_ns,power_db), or lists in seconds and hertz. A profile is drawn once from the seed, and has a mean power of 1. The F1487 profiles are short-wave channels, which bring their own fading.
  Speed: of a terminal among scatterers. It starts low enough for 32 kS/s; at 2 MS/s, try 120. A satellite's motion belongs in Common Doppler and Doppler Rate, which move all paths alike.
  Doppler Spread: the largest Doppler, or for Gaussian fading twice the standard deviation.
  Fading: each tap is one path with a Rayleigh gain, or fades with the Jakes or the Gaussian spectrum.
  Time Scaling: a path that approaches also compresses the signal, by its Doppler over the carrier, or by a list with one number for all paths or for each. It is fixed at the start.
  Scale to Unit Power: gives this very draw a power of 1.
  Noise Voltage: the standard deviation of the complex noise. For an SNR over the whole sampled band, use the signal's RMS times 10**(-snr_db/20). The manual has the rule for a link's SNR.
  Clock Offset: positive if the receiver samples too fast, so that more comes out than goes in.
  Interpolator Taps: a multiple of 8. 32 are accurate over 80% of the band, 128 over 95%.
  Array: the ID of an OTFS Antenna Array gives an output for each antenna, with noise of its own.
  Angles: a list with one for each path, from -90 to 90. None draws them from the seed.

  Samples and tags come out late by half of Interpolator Taps, and a finite stream grows by what is still under way at its end. Paths, speed, noise, carrier offset and Doppler rate can change while running.

  Port cmd takes a dictionary with delay_s, doppler_hz and gain, or noise_voltage, or all four. Port true_paths sends the paths at the start and after each change.

  Example: examples/packets/link_loopback.grc
  Manual: docs/channels.md

file_format: 1
