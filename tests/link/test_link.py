"""The packet link on arrays, through the stream channel, which shares no code with it."""

import numpy as np
import oracle
import pytest
import scipy.signal
from gnuradio.otfs_cs import Grid, Link, dsp
from gnuradio.otfs_cs.dsp.coding.framing import decode_bits
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from gnuradio.otfs_cs.link.format import header
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

LINK = Link(pilots="block")
LINKS = {"format 1": LINK, "format 2": Link(pilots="embedded")}
RMS = 0.2


@pytest.fixture(scope="module", params=LINKS)
def link(request):
    return LINKS[request.param]


def through(burst, delays, dopplers, gains, snr_db=np.inf, sps=2, **options):
    """Time is in symbols. Returns the samples, and the channel's latency."""
    voltage = RMS * np.sqrt(sps) * 10 ** (-snr_db / 20)
    channel = dsp.MultipathChannel(delays, dopplers, gains, sps, voltage, **options)
    return channel.process(burst), channel.latency


def three_paths(rng, doppler=0.005):
    gains = oracle.noise(rng, 3)
    return rng.uniform(0, 10, 3), rng.uniform(-doppler, doppler, 3), gains / np.linalg.norm(gains)


def cheap_radio(burst, snr_db, rng):
    samples, _ = through(
        burst,
        *three_paths(rng),
        snr_db,
        seed=int(rng.integers(1 << 30)),
        carrier_offset_hz=rng.uniform(-0.05, 0.05),
        clock_offset_ppm=rng.choice([-40, 40]),
    )
    samples = samples + RMS * 10**-0.5 * np.exp(2j * np.pi * rng.uniform())
    return (np.round(samples.astype("F").view("f") * 127).clip(-128, 127) / 127).view("F")


def for_cheap_radio(link):
    """Its Dopplers are six times what format 2's default grid is made for."""
    return link if link is LINK else Link(grid=Grid(48, 16), pilots="embedded", pilot_rows=28)


def eva(burst, snr_db, rng):
    seed = int(rng.integers(1 << 30))
    delays, dopplers, gains = dsp.Profile.named("EVA").draw(500, 4e9, seed=seed)
    return through(burst, delays * 1.92e6, dopplers / 1.92e6, gains, snr_db, seed=seed)[0]


def payloads(samples, link):
    return [burst.payload for burst in BurstReceiver(link).push(samples) if burst.payload]


@pytest.mark.parametrize(
    ("channel", "snr_db", "length", "packets"),
    [(cheap_radio, 15, 500, 500), (cheap_radio, 18, 4096, 100), (eva, 25, 500, 300)],
)
def test_99_percent_arrive(link, channel, snr_db, length, packets):
    link = for_cheap_radio(link) if channel is cheap_radio else link
    rng, builder, receiver, arrived = (
        np.random.default_rng(0),
        BurstBuilder(link),
        BurstReceiver(link),
        0,
    )
    for _ in range(packets):
        payload = rng.bytes(length)
        samples = channel(np.pad(builder.build(payload), (rng.integers(999), 0)), snr_db, rng)
        arrived += [burst.payload for burst in receiver.push(samples)] == [payload]
    assert arrived >= 0.99 * packets


def test_10000_clean_packets_arrive_in_order_at_any_level_and_chunk_size(link):
    rng, builder = np.random.default_rng(0), BurstBuilder(link)
    receiver = BurstReceiver(link, paths=link is LINK)  # Format 2's would take much of the time.
    sent, arrived = [], []
    for _ in range(10_000):
        sent.append(rng.bytes(int(np.exp(rng.uniform(0, np.log(1000))))))
        gap = rng.choice([0, rng.integers(3000)])
        samples = np.pad(builder.build(sent[-1]), (gap, 0)) * np.float32(10 ** rng.uniform(-4, 0))
        for chunk in np.split(samples, np.sort(rng.integers(len(samples), size=2))):
            arrived += [burst.payload for burst in receiver.push(chunk)]
    assert arrived == sent


@pytest.fixture(scope="module")
def eventful_stream(link):
    link = for_cheap_radio(link)
    rng, builder = np.random.default_rng(0), BurstBuilder(link)
    bursts = [builder.build(rng.bytes(length)) for length in (30, 900, 1, 200)]
    bursts[1] = bursts[1][:9001]
    return cheap_radio(np.concatenate(bursts), 15, rng), BurstReceiver(link)


@given(st.integers(1, 9000))
def test_the_result_does_not_depend_on_the_chunks(eventful_stream, size):
    samples, receiver = eventful_stream
    receiver.reset()
    whole = receiver.push(samples)
    assert [burst.failure for burst in whole] == [None, "truncated", None, None]
    receiver.reset()
    chunks = (samples[start : start + size] for start in range(0, len(samples), size))
    assert [burst for chunk in chunks for burst in receiver.push(chunk)] == whole


@pytest.mark.parametrize("doppler", [0, 0.005])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
def test_evm_through_fractional_multipath(modulation, doppler):
    rng, builder, receiver = (
        np.random.default_rng(0),
        BurstBuilder(Link(modulation, pilots="block")),
        BurstReceiver(LINK),
    )
    for _ in range(15):
        payload = rng.bytes(600)
        samples, _ = through(builder.build(payload), *three_paths(rng, doppler))
        (burst,) = receiver.push(samples)
        sent = header.Header(600, modulation, "conv", burst.sequence)
        error = burst.symbols - builder._layout.codec.payload_symbols(sent, payload).ravel()
        assert burst.payload == payload
        assert max(10 * np.log10(np.mean(np.abs(error) ** 2)), burst.evm_db) < -35


@pytest.mark.parametrize(
    "link",
    [
        Link(code="none", pilots="block"),
        Link(sps=3, pilots="block"),
        Link(sps=8, rolloff=0.2, pilots="block"),
        Link(grid=Grid(16, 16, 16), pilot_period=3),
        Link("16qam", grid=Grid(64, 32, 48), pilot_period=0),
        Link(grid=Grid(21, 13, 30), rolloff=0.5, pilots="block"),
    ],
)
def test_a_burst_says_where_and_how_it_arrived(link):
    sent = np.pad(BurstBuilder(link).build(bytes(range(256)) * 3), (1000, 0))
    delays, dopplers, gains = np.array([4.3, 1.0]), np.array([0.001, -0.002]), np.array([0.8, 0.6j])
    samples, latency = through(sent, delays, dopplers, gains, 25, link.sps, carrier_offset_hz=-0.08)
    (burst,) = BurstReceiver(link).push(samples + 3 - 2j)
    assert (burst.payload, burst.sequence) == (bytes(range(256)) * 3, 0)
    assert (burst.start_sample, burst.sample_count) == (1000 + latency + link.sps, len(sent) - 1000)
    assert_allclose(burst.paths.delay[:2], delays - 1, atol=0.02)
    assert_allclose(np.abs(burst.paths.gain[:2]), np.abs(gains), atol=0.02)
    frequencies = burst.carrier_offset + burst.paths.doppler[:2] / link.grid.size
    assert_allclose(frequencies, dopplers - 0.08, atol=2e-5)
    assert burst.carrier_offset == pytest.approx(np.abs(gains) ** 2 @ dopplers - 0.08, abs=1e-4)
    assert burst.snr_db == pytest.approx(25, abs=1)


@pytest.mark.parametrize("ppm", [-200, 200])
def test_the_longest_packet_outlasts_a_drift_of_many_prefixes(link, ppm):
    payload = np.random.default_rng(0).bytes(header.MAX_PAYLOAD)
    sent = np.pad(BurstBuilder(link).build(payload), (0, 500))
    samples, _ = through(sent, [0, 4.4], [0, 0.002], [0.8, 0.6], 18, clock_offset_ppm=ppm)
    assert payloads(samples, link) == [payload]


def test_a_clock_offset_at_high_snr_adds_no_paths(link):
    sent = BurstBuilder(link).build(bytes(1500))
    samples, _ = through(sent, [0.3], [0], [1], 43, clock_offset_ppm=35)
    (burst,) = BurstReceiver(link).push(samples)
    assert (len(burst.paths), burst.failure) == (1, None)


FRONT_ENDS = {
    "channel filter": lambda x, rng: scipy.signal.lfilter(*scipy.signal.butter(6, 0.75), x),
    "DC blocker": lambda x, rng: scipy.signal.lfilter([1, -1], [1, -0.998], x),
    "IQ imbalance": lambda x, rng: x + 0.03 * x.conj(),
    "phase noise": lambda x, rng: x * np.exp(0.003j * np.cumsum(rng.standard_normal(len(x)))),
    "wandering gain": lambda x, rng: x * (1 + 0.5 * np.sin(np.arange(len(x)) / 3000)),
    "spur": lambda x, rng: x + RMS * 10**-0.5 * np.exp(0.4j * np.arange(len(x))),
}


@pytest.mark.parametrize("flaw", FRONT_ENDS)
def test_packets_pass_an_imperfect_front_end(link, flaw):
    rng, builder = np.random.default_rng(0), BurstBuilder(link)
    sent = [rng.bytes(1000) for _ in range(40)]
    samples = np.concatenate([builder.build(payload) for payload in sent])
    samples = samples + oracle.noise(rng, len(samples), RMS**2 * 10**-2.2)
    assert payloads(FRONT_ENDS[flaw](samples, rng), link) == sent


def test_noise_dc_and_tones_give_no_packet(link):
    rng, receiver, n = np.random.default_rng(0), BurstReceiver(link), np.arange(1_000_000)
    noise = oracle.noise(rng, len(n) + 100_000).astype("F")
    tones = np.exp(
        2j * np.pi * np.outer([0, 1 / 32, 1 / 64, *rng.uniform(-0.5, 0.5, 9)], n)
    ).astype("F")
    for _ in range(100):
        levels = rng.choice([0, 0.01, 1, 30], 3).astype("f")
        start, (first, second) = rng.integers(100_000), rng.integers(len(tones), size=2)
        samples = levels[0] * noise[start : start + len(n)]
        assert receiver.push(samples + levels[1] * tones[first] + levels[2] * tones[second]) == []


FAULTS = {
    "cut short": lambda burst, at: burst[:at],
    "start lost": lambda burst, at: burst[at:],
    "dropped samples": lambda burst, at: np.delete(burst, slice(at, at + 777)),
    "nan": lambda burst, at: np.where(abs(np.arange(len(burst)) - at) < 900, np.nan, burst),
    "infinity": lambda burst, at: np.where(np.arange(len(burst)) == at, np.inf, burst),
    "spike": lambda burst, at: np.where(np.arange(len(burst)) == at, 1e14, burst),
    "level jump": lambda burst, at: np.where(np.arange(len(burst)) < at, burst, 1e4 * burst),
    "dropout": lambda burst, at: np.where(np.arange(len(burst)) < at, burst, 0),
    "clipping": lambda burst, at: np.sign(burst.real) + 1j * np.sign(burst.imag),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_burst_after_a_fault_arrives(link, fault):
    rng, builder, receiver = np.random.default_rng(0), BurstBuilder(link), BurstReceiver(link)
    for at in [10, 200, 390, 420, 1000, 2000, 2600, *rng.integers(2600, 20_000, 5)]:
        harmed = rng.bytes(1000)
        samples = np.concatenate([FAULTS[fault](builder.build(harmed), at), builder.build(b"next")])
        delivered = [burst.payload for burst in receiver.push(samples) if burst.payload]
        assert delivered in ([b"next"], [harmed, b"next"]), at


def test_failures_are_counted_by_cause(link, monkeypatch):
    rng, builder, receiver = np.random.default_rng(0), BurstBuilder(link), BurstReceiver(link)
    good, bad_header, bad_payload, short = (builder.build(rng.bytes(300)) for _ in range(4))
    good[5000] = np.nan
    start, end = (1500, 2560) if link is LINK else (850, 2380)
    bad_header[start:end] = oracle.noise(rng, end - start, 0.04)
    bad_payload[3000:] = 0
    with monkeypatch.context() as patch:
        patch.setattr(builder._layout, "version", 3)
        newer = builder.build(b"from a later release")
    bursts = receiver.push(np.concatenate([good, bad_header, bad_payload, newer, short[:6000]]))
    assert [burst.failure for burst in bursts + receiver.finish()] == [None, "crc", "truncated"]
    receiver.counts.pop("false_alarm")
    assert receiver.counts.pop("missing") == 3 and set(receiver.counts.values()) == {1}


def test_air_time_and_spectrum(link):
    rng, builder = np.random.default_rng(0), BurstBuilder(link)
    assert 8 * 1500 * link.sps / len(builder.build(bytes(1500))) >= 0.7
    samples = np.concatenate([builder.build(rng.bytes(200)) for _ in range(100)])
    frequency, density = scipy.signal.welch(samples, link.sps, nperseg=256, return_onesided=False)
    assert density[abs(frequency) > 0.75].max() < 10**-3.5 * density[abs(frequency) < 0.3].mean()


@given(
    st.binary(min_size=1, max_size=600), st.sampled_from(["bpsk", "64qam"]), st.integers(1, 5000)
)
def test_bursts_are_padded_and_stay_below_full_scale(link, payload, modulation, multiple):
    burst = BurstBuilder(Link(modulation, pilots=link.pilots), multiple).build(payload)
    assert len(burst) % multiple == 0 and not burst[-64:].any() and np.abs(burst).max() < 1


def test_a_payload_made_to_peak_is_turned_down():
    link = Link(code="none", grid=Grid(4, 64, 8), pilots="block")
    builder, fields = BurstBuilder(link), header.Header(60, "qpsk", "none", 0)
    ones = decode_bits(np.ones(512, "f"), "none", 512)
    payload = np.packbits(ones).tobytes()[: fields.length]
    burst = builder.build(payload)
    assert np.abs(burst).max() == pytest.approx(0.95)
    assert payloads(burst, link) == [payload]


@pytest.mark.parametrize("payload", [b"", bytes(65536), "text", None], ids=lambda p: str(p)[:5])
def test_a_bad_payload_is_refused_and_costs_no_sequence_number(link, payload):
    builder = BurstBuilder(link)
    with pytest.raises(ValueError, match="payload"):
        builder.build(payload)
    assert builder.sequence == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("modulation", "8psk"),
        ("code", "ldpc"),
        ("sps", 1),
        ("sps", 2.5),
        ("grid", Grid(8, 8)),
        ("grid", Grid(16, 16, 0)),
        ("grid", Grid(16, 16, 200)),
        ("grid", None),
        ("pilot_period", 2),
        ("rolloff", 0),
        ("samp_rate", -1),
    ],
)
def test_a_bad_link_names_the_argument(name, value):
    with pytest.raises(ValueError, match=name):
        Link(**{name: value})
