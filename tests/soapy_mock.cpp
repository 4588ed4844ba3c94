// A SoapySDR driver with a cable from its transmitter to its receiver, and real drivers' quirks.
// soapy_mock.py builds it, and lists its device arguments.

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.h>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <condition_variable>
#include <cstdlib>
#include <deque>
#include <fstream>
#include <mutex>
#include <random>
#include <sstream>
#include <thread>

namespace {

using Sample = std::complex<float>;
using Clock = std::chrono::steady_clock;
using Lock = std::unique_lock<std::mutex>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;
constexpr size_t MTU = 16384, TAPS = 16, PHASES = 2048, NOISE = 1 << 18;
constexpr double NARROWEST = 200e3, FASTEST_CLOCK = 61.44e6;

const char* DEFAULTS =
    "rates=1e5:61.44e6, buffer=1, depth=65536, drop_first=0, overflow_every=0, zero_is_narrow=0,"
    "tx_gain_max=60, rx_gain_max=60, sends=1, bits=12, busy=0, dies_after=0, loss_db=70, cable=1,"
    "swap_iq=0, rate_error=1, carrier_hz=0, ppm=0, record=, play=, play_rate=0, wire=,"
    "patience=2, stalls_after=0, calibrates=0, gain_tables=0, master_clock_rate=0, oscillators=";
const std::map<std::string, std::string> PRESETS = {
    {"mock", ""},
    {"plutosdr", "zero_is_narrow=1, buffer=4096, tx_gain_max=89, rx_gain_max=73"},
    {"hackrf", "rates=whole, buffer=131072, depth=2621440, bits=8, tx_gain_max=61"},
    {"rtlsdr", "rates=225001:300000/900001:3.2e6, sends=0, bits=8, rx_gain_max=49.6"},
    {"lime", "buffer=1020, depth=4194304, calibrates=1"},
    {"bladerf", "buffer=4096, gain_tables=1"},
    {"uhd", "rates=clock, tx_gain_max=89.75, rx_gain_max=76"},
};

double now() { return std::chrono::duration<double>(Clock::now().time_since_epoch()).count(); }
void rest(double time) { std::this_thread::sleep_for(std::chrono::duration<double>(time)); }
float amplitude(double db) { return std::pow(10, db / 20); }

struct Side {
    double rate = 1e6, frequency = 2.4e9, gain = 0, bandwidth = 56e6;
    double calibrated_gain = NAN;  // Of a radio that calibrates, when its stream started.
    bool agc = true;

    // Calibration fails at a low gain, and holds only near its own. The figures are made up.
    float image() const {
        return calibrated_gain < 20 || std::abs(gain - calibrated_gain) > 5 ? 0.3 : 0;
    }
};

// One for the process, so that two devices hear each other.
struct Air {
    std::mutex mutex;
    std::condition_variable changed;
    std::deque<Sample> queue;  // Written, and not yet sent.
    Side sender;
    bool sending = false, listening = false, in_burst = false;
    double patience = 0;
    std::ofstream record;
    Kwargs open_pluto;  // The driver has one connection for the process.

    // Send `count` samples of the queue.
    std::vector<Sample> take(size_t count) {
        std::vector<Sample> sent(queue.begin(), queue.begin() + std::min(count, queue.size()));
        queue.erase(queue.begin(), queue.begin() + sent.size());
        if (record.is_open()) record.write((char*)sent.data(), sent.size() * sizeof(Sample));
        if (!sent.empty()) in_burst = sent.back() != Sample();
        changed.notify_all();
        return sent;
    }

    // Send what is due `since` then. If too little was written, zeros go out, and nobody is told.
    void catch_up(double& since) {
        const size_t due = (now() - since) * sender.rate, missing = due - take(due).size();
        since += due / sender.rate;
        if (missing <= patience * sender.rate) return;
        queue.resize(std::min(missing, MTU));
        take(MTU);
    }
} air;

// Two poles, as a stand-in for a radio's channel filter. One that is wide enough does nothing.
struct Filter {
    Sample first, second;
    void apply(std::vector<Sample>& samples, double bandwidth, double rate) {
        if (bandwidth >= rate / 2) return;
        const float step = 1 - std::exp(-M_PI * bandwidth / rate);
        for (auto& x : samples) {
            first += step * (x + Sample(1e-15f, 1e-15f) - first);  // Denormals are slow.
            x = second += step * (first - second);
        }
    }
};

class Resampler {
    std::vector<float> bank = std::vector<float>((PHASES + 1) * TAPS);
    std::vector<Sample> held;
    double place = 0;

public:
    Resampler() {
        for (size_t i = 0; i < bank.size(); i++) {
            const double t = M_PI * (i % TAPS - (TAPS / 2 - 1.0) - double(i / TAPS) / PHASES);
            const double window = 0.42 + 0.5 * cos(2 * t / TAPS) + 0.08 * cos(4 * t / TAPS);
            bank[i] = t == 0 ? 1 : window * sin(t) / t;
        }
    }

    void apply(std::vector<Sample>& samples, double step) {
        if (step == 1) return;
        held.insert(held.end(), samples.begin(), samples.end());
        samples.clear();
        for (; size_t(place) + TAPS <= held.size(); place += step) {
            const size_t first = place;
            const float* taps = &bank[size_t((place - first) * PHASES + 0.5) * TAPS];
            Sample sum;
            for (size_t k = 0; k < TAPS; k++) sum += held[first + k] * taps[k];
            samples.push_back(sum);
        }
        const size_t used = std::min(size_t(place), held.size());
        held.erase(held.begin(), held.begin() + used);
        place -= used;
    }
};

class Mock : public SoapySDR::Device {
    Kwargs args;
    Side sides[2];
    std::vector<Sample> partial, heard, noise;
    std::ifstream play;
    Filter filters[2];
    Resampler resampler;
    std::mt19937 random;
    std::complex<double> rotor = 1;
    double due[2] = {0, 0};
    size_t moved[2] = {0, 0}, overflows = 0;
    double clock = 16e6;
    int wire[2] = {-1, -1};

    double arg(const char* key) const { return std::stod(args.at(key)); }
    bool dead(int way) const { return arg("dies_after") && moved[way] >= arg("dies_after"); }
    int direction(SoapySDR::Stream* stream) const { return (Side*)stream - sides; }

    bool wire_is_ready(int way) {
        pollfd wanted{wire[way], short(way == TX ? POLLOUT : POLLIN), 0};
        return poll(&wanted, 1, 5) > 0;
    }

    void log_oscillator(int way, bool down) {
        if (args["oscillators"].empty()) return;
        std::ofstream(args["oscillators"], std::ios::app)
            << (way == TX ? "altvoltage1" : "altvoltage0") << " powerdown=" << down << "\n";
    }

    // What the transmitter sends next, or silence.
    std::vector<Sample> listen(Side& sender) {
        std::vector<Sample> sent(MTU);
        sender = sides[RX];
        sender.gain = 30;
        if (play.is_open()) {
            if (arg("play_rate")) sender.rate = arg("play_rate");
            play.read((char*)sent.data(), MTU * sizeof(Sample));
            return sent;
        }
        if (wire[RX] >= 0) {
            const ssize_t room = MTU * sizeof(Sample);
            const ssize_t size = wire_is_ready(RX) ? read(wire[RX], sent.data(), room) : 0;
            sent.resize(std::max<ssize_t>(size, 0) / sizeof(Sample));
            return sent;
        }
        Lock lock(air.mutex);
        const std::chrono::duration<double> patience(air.in_burst ? air.patience : 0.005);
        air.changed.wait_for(lock, patience, [] { return !air.queue.empty() || !air.sending; });
        if (air.sending) sender = air.sender;
        if (!air.queue.empty()) return air.take(MTU);
        air.in_burst = false;
        return sent;
    }

    void receive() {
        Side sender;
        const Side own = sides[RX];
        heard = listen(sender);
        const double rate = own.rate * arg("rate_error") * (1 + arg("ppm") / 1e6);
        if (const float image = sender.image())
            for (auto& x : heard) x += image * std::conj(x);
        filters[TX].apply(heard, sender.bandwidth, sender.rate);
        resampler.apply(heard, sender.rate / rate);
        filters[RX].apply(heard, own.bandwidth, rate);

        const double offset = sender.frequency - own.frequency + arg("carrier_hz");
        const auto turn = std::polar(1.0, 2 * M_PI * offset / rate);
        const bool reaches = arg("cable") && std::abs(offset) < rate / 2, swap = arg("swap_iq");
        const float gain = reaches * amplitude(sender.gain + own.gain - arg("loss_db"));
        const float full = std::pow(2, arg("bits") - 1);
        const float floor = std::hypot(amplitude(own.gain - 85), 0.5 / full);
        const auto convert = [full](float x) {
            return std::rint(std::min(std::max(x * full, -full), full - 1)) / full;
        };
        const Sample* hiss = &noise[random() % (NOISE - heard.size())];
        for (auto& x : heard) {
            x = x * Sample(rotor *= turn) * gain + *hiss++ * floor;
            x = {convert(swap ? x.imag() : x.real()), convert(swap ? x.real() : x.imag())};
        }
        due[RX] = std::max(due[RX], now() - 0.05) + heard.size() / rate;
        rest(due[RX] - now());
    }

public:
    explicit Mock(const Kwargs& given) : args(SoapySDR::KwargsFromString(DEFAULTS)), noise(NOISE) {
        const char* extra = std::getenv("SOAPY_MOCK_ARGS");
        for (const auto& layer : {SoapySDR::KwargsFromString(PRESETS.at(given.at("driver"))),
                                  SoapySDR::KwargsFromString(extra ? extra : ""), given})
            for (const auto& pair : layer) args[pair.first] = pair.second;
        std::normal_distribution<float> normal(0, M_SQRT1_2);
        for (auto& x : noise) x = {normal(random), normal(random)};
        if (arg("zero_is_narrow")) sides[TX].bandwidth = sides[RX].bandwidth = NARROWEST;
        sides[TX].gain = arg("tx_gain_max");  // As the last user may have left it.
        if (arg("master_clock_rate")) clock = arg("master_clock_rate");
        if (args["driver"] == "plutosdr" && args.count("uri")) air.open_pluto = given;
    }
    ~Mock() override {
        if (args.count("uri")) air.open_pluto.clear();
    }

    std::string getDriverKey() const override { return args.at("driver"); }
    size_t getNumChannels(int way) const override { return way == RX || arg("sends"); }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"A", "B"}; }

    RangeList getSampleRateRange(int, size_t) const override {
        RangeList ranges;
        std::istringstream list(args.at("rates"));
        for (std::string item; std::getline(list, item, '/');) {
            if (item == "whole")
                for (double rate = 1e6; rate <= 20e6; rate += 1e6) ranges.emplace_back(rate, rate);
            else if (item == "clock")
                for (int by = 512; by > 0; by -= by > 256 ? 4 : by > 128 ? 2 : 1)
                    ranges.emplace_back(clock / by, clock / by);
            else
                ranges.emplace_back(std::stod(item), std::stod(item.substr(item.find(':') + 1)));
        }
        return ranges;
    }
    void setSampleRate(int way, size_t, double rate) override {
        sides[way].rate = rate;
        if (!arg("master_clock_rate"))  // UHD then chooses one, but only once it is given a rate.
            clock = rate * std::exp2(std::floor(std::log2(FASTEST_CLOCK / rate)));
    }
    double getMasterClockRate() const override { return clock; }
    double getSampleRate(int way, size_t) const override { return sides[way].rate; }

    RangeList getBandwidthRange(int, size_t) const override { return {Range(NARROWEST, 56e6)}; }
    void setBandwidth(int way, size_t, double width) override {
        sides[way].bandwidth = width ? width : arg("zero_is_narrow") ? NARROWEST : 56e6;
    }
    double getBandwidth(int way, size_t) const override { return sides[way].bandwidth; }

    RangeList getFrequencyRange(int, size_t) const override { return {Range(24e6, 6e9)}; }
    void setFrequency(int way, size_t, double hertz, const Kwargs&) override {
        sides[way].frequency = hertz;
    }
    double getFrequency(int way, size_t) const override { return sides[way].frequency; }
    bool hasFrequencyCorrection(int, size_t) const override { return true; }

    // The names that GRC's blocks for these radios use.
    std::vector<std::string> listGains(int, size_t) const override {
        return {"AMP", "LNA", "PGA", "TUNER", "VGA"};
    }
    Range getGainRange(int way, size_t) const override {
        const double hertz = sides[way].frequency;
        if (way == RX && arg("gain_tables"))
            return hertz < 1.3e9 ? Range(1, 77) : hertz < 4e9 ? Range(-4, 71) : Range(-10, 62);
        return Range(0, arg(way == TX ? "tx_gain_max" : "rx_gain_max"));
    }
    Range getGainRange(int way, size_t, const std::string&) const override {
        return getGainRange(way, 0);
    }
    void setGain(int way, size_t, double gain) override {
        Lock lock(air.mutex);
        sides[way].gain = gain;
        if (way == TX) air.sender.gain = gain;
    }
    void setGain(int way, size_t, const std::string& name, double gain) override {
        if (name != "AMP" && name != "LNA") setGain(way, 0, gain);
    }
    double getGain(int way, size_t) const override { return sides[way].gain; }
    bool hasGainMode(int way, size_t) const override { return way == RX; }
    void setGainMode(int way, size_t, bool agc) override { sides[way].agc = agc; }
    bool getGainMode(int way, size_t) const override { return sides[way].agc; }

    SoapySDR::Stream* setupStream(int way, const std::string& format, const std::vector<size_t>&,
                                  const Kwargs&) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the mock has only CF32");
        if (arg("busy")) throw std::runtime_error("Device or resource busy");
        Lock lock(air.mutex);
        moved[way] = 0;
        due[way] = now();
        log_oscillator(way, false);
        if (!args["wire"].empty()) wire[way] = open(args["wire"].c_str(), O_RDWR | O_NONBLOCK);
        if (way == TX) {
            air.sending = true;
            air.patience = arg("patience");
            air.sender = sides[TX];
            if (!args["record"].empty()) air.record.open(args["record"], std::ios::binary);
        } else {
            air.listening = true;
            overflows = 0;
            if (!args["play"].empty()) play.open(args["play"], std::ios::binary);
        }
        return (SoapySDR::Stream*)&sides[way];
    }

    void closeStream(SoapySDR::Stream* stream) override {
        Lock lock(air.mutex);
        const int way = direction(stream);
        log_oscillator(way, true);
        if (wire[way] >= 0) close(wire[way]);
        if (way == TX) {  // What has not left by now is lost.
            if (!air.listening) air.take((now() - due[TX]) * sides[TX].rate);
            air.sending = air.in_burst = false;
            air.queue.clear();
            air.record.close();
            partial.clear();
        } else {
            air.listening = false;
            play.close();
        }
        air.changed.notify_all();
    }

    size_t getStreamMTU(SoapySDR::Stream*) const override { return MTU; }
    int activateStream(SoapySDR::Stream* stream, int, long long, size_t) override {
        Side& side = sides[direction(stream)];
        if (arg("calibrates")) rest(0.05), side.calibrated_gain = side.gain;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream*, int, long long) override { return 0; }

    int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t count, int&, long long,
                    long) override {
        if (dead(TX)) return rest(0.05), 0;
        if (arg("drop_first") && !moved[TX]) return moved[TX] = count;
        if (arg("stalls_after") && moved[TX] >= arg("stalls_after")) {
            args["stalls_after"] = "0";
            rest(1);
        }
        count = std::min(count, MTU);
        if (wire[TX] >= 0) {
            std::vector<Sample> sent((const Sample*)buffers[0], (const Sample*)buffers[0] + count);
            const float gain = amplitude(sides[TX].gain - 30);
            for (auto& x : sent) x *= gain;
            const ssize_t all = count * sizeof(Sample);
            const ssize_t size = wire_is_ready(TX) ? write(wire[TX], sent.data(), all) : 0;
            return std::max<ssize_t>(size, 0) / sizeof(Sample);
        }
        Lock lock(air.mutex);
        air.sender = sides[TX];
        if (air.listening)
            due[TX] = now();
        else
            air.catch_up(due[TX]);
        if (air.queue.size() >= arg("depth")) {
            air.changed.wait_for(lock, std::chrono::milliseconds(5));
            return 0;
        }
        partial.insert(partial.end(), (const Sample*)buffers[0], (const Sample*)buffers[0] + count);
        const auto whole = partial.end() - partial.size() % size_t(arg("buffer"));
        air.queue.insert(air.queue.end(), partial.begin(), whole);
        partial.erase(partial.begin(), whole);
        air.changed.notify_all();
        moved[TX] += count;
        return count;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t count, int&, long long&,
                   long) override {
        if (dead(RX)) return rest(0.05), SOAPY_SDR_TIMEOUT;
        if (heard.empty()) receive();
        if (arg("overflow_every") && moved[RX] / size_t(arg("overflow_every")) > overflows) {
            overflows++;
            heard.erase(heard.begin(), heard.begin() + std::min<size_t>(heard.size(), 1000));
            return SOAPY_SDR_OVERFLOW;
        }
        count = std::min(count, heard.size());
        std::copy_n(heard.begin(), count, (Sample*)buffers[0]);
        heard.erase(heard.begin(), heard.begin() + count);
        moved[RX] += count;
        return count;
    }
};

// Soapy opens a radio once for each result, and gives it to all who find the same.
SoapySDR::KwargsList find(const Kwargs& args) {
    Kwargs found = args.count("uri") && !air.open_pluto.empty() ? air.open_pluto : args;
    found.erase("master_clock_rate");
    return {found};
}
SoapySDR::Device* make(const Kwargs& args) { return new Mock(args); }

SoapySDR::Registry mock("mock", find, make, SOAPY_SDR_ABI_VERSION),
    pluto("plutosdr", find, make, SOAPY_SDR_ABI_VERSION),
    hackrf("hackrf", find, make, SOAPY_SDR_ABI_VERSION),
    rtlsdr("rtlsdr", find, make, SOAPY_SDR_ABI_VERSION),
    lime("lime", find, make, SOAPY_SDR_ABI_VERSION),
    bladerf("bladerf", find, make, SOAPY_SDR_ABI_VERSION),
    uhd("uhd", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
