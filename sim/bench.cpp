// The compiled bench: plays a script (script.py) to a core in its harness (harness.py). bench.py is its twin.
//
// usage: simulator STEPS_FD RECORDS_FD PATIENCE [WAVES_FILE]

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <memory>

#include "Vtop.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "words and numbers are copied as bytes");

namespace {

constexpr size_t COMMAND_BYTES = 25, REPORT_BYTES = 22, COMMAND_TAG = 4, REPORT_TAG = 3;
constexpr size_t STEP_BYTES = 1 + COMMAND_BYTES;
constexpr uint64_t MAX_IN_FLIGHT = 32, SILENCE = 32, ACTIVITIES = 64, OP_WAIT = 11;

enum Step : uint8_t { OFFER, RESET, BEGIN, PAUSE, UNTIL, STALL, DRAIN, MARK, DUE };
enum Kind : uint8_t {
    REPORT, DRAINED, ACTIVITY, MARKED, PACED, INTERVAL, STUCK, STUCK_IN_RESET, ENDLESS, UNSTEADY, LATE, STRAY
};
enum Control : uint8_t { COMMAND_VALID = 1, REPORT_READY = 2, IN_RESET = 4 };
enum Status : uint8_t { COMMAND_READY = 1, REPORT_VALID = 2, IDLE = 4 };

struct __attribute__((packed)) Record {
    Kind kind;
    uint8_t word[REPORT_BYTES];
    uint64_t index, cycle;
    uint32_t count;
};

// The host has gone, or the core has broken its contract.
struct Ended {};

class Pipes {
public:
    Pipes(int steps, int records) : steps_fd(steps), records_fd(records) {}

    const uint8_t* next_step() {
        while (end - start < STEP_BYTES) {
            flush();
            std::memmove(steps, steps + start, end - start);
            end -= start;
            start = 0;
            const ssize_t got = read(steps_fd, steps + end, sizeof steps - end);
            if (got == 0 || (got < 0 && errno != EINTR)) throw Ended{};
            end += std::max<ssize_t>(got, 0);
        }
        start += STEP_BYTES;
        return steps + start - STEP_BYTES;
    }

    void send(Kind kind, const void* word, uint64_t index, uint64_t cycle, uint64_t count) {
        Record& record = records[held++];
        record = {kind, {}, index, cycle, uint32_t(std::min<uint64_t>(count, UINT32_MAX))};
        std::memcpy(record.word, word, REPORT_BYTES);
        if (held == sizeof records / sizeof(Record)) flush();
    }

    void flush() {
        std::fflush(stdout);  // what a design prints comes before the records that follow from it
        for (size_t done = 0; done < held * sizeof(Record);) {
            const ssize_t put = write(records_fd, reinterpret_cast<char*>(records) + done, held * sizeof(Record) - done);
            if (put < 0 && errno != EINTR) throw Ended{};
            done += std::max<ssize_t>(put, 0);
        }
        held = 0;
    }

private:
    const int steps_fd, records_fd;
    uint8_t steps[1 << 16];
    size_t start = 0, end = 0;
    Record records[1024];
    size_t held = 0;
};

// Coin tosses, each with a length that is mostly short and now and then long.
struct Dice {
    uint64_t state = 0;
    bool heads = false;

    uint64_t roll(unsigned scales) {
        state = state * 6364136223846793005u + 1442695040888963407u;
        heads = state >> 63;
        return 1 + (state >> 32 & 0xFFFF) % (1u << (state >> 48 & 0x7FFF) % scales);
    }
};

class Bench {
public:
    Bench(Pipes& pipes, uint64_t patience, const char* waves) : pipes(pipes), patience(patience) {
#if VM_TRACE
        Verilated::traceEverOn(true);
        top.trace(&trace, 99);
        trace.open(waves);
#endif
        top.eval();
    }

    void play() {
        for (;;) {
            const uint8_t* step = pipes.next_step();
            uint64_t numbers[3];
            std::memcpy(numbers, step + 1, sizeof numbers);
            switch (step[0]) {
                case OFFER: offer(step + 1); break;
                case RESET: reset(); break;
                case BEGIN: begin(numbers[0], numbers[1], numbers[2]); break;
                case PAUSE: pause(numbers[0]); break;
                case UNTIL: until(numbers[0]); break;
                case DUE: if (offered) until(first_at + numbers[0]); break;
                case STALL: stalled_until = cycle + 1 + numbers[0]; break;
                case DRAIN: drain(); break;
                case MARK: pipes.send(MARKED, top.report.data(), 0, 0, 0); break;
            }
        }
    }

private:
    void offer(const uint8_t* word) {
        if (gapped) {
            settle();
            pause(spacing);
        }
        if (paced && offered) until(first_at + spacing * offered);
        if (jittery) {
            const uint64_t length = pauses.roll(5);
            if (pauses.heads) pause(length);
        }
        auto* command = reinterpret_cast<uint8_t*>(top.command.data());
        std::memcpy(command, word, COMMAND_BYTES);
        command[COMMAND_TAG] = uint8_t(offered);
        is_wait[uint8_t(offered++)] = (word[0] & 15) == OP_WAIT;
        do tick(COMMAND_VALID);
        while (!(top.status & COMMAND_READY));
        if (paced && offered == 1) pipes.send(PACED, top.report.data(), 0, first_at = cycle, spacing);
    }

    void reset() {
        tick(IN_RESET);
        begin(0, 0, 0);
        resetting = true;
        tick(0);
        settle();
        resetting = false;
    }

    void begin(uint64_t flags, uint64_t new_spacing, uint64_t seed) {
        gapped = flags & 1;
        jittery = flags & 2;
        paced = flags & 4;
        spacing = new_spacing;
        pauses.state = seed;
        stalls.state = ~seed;
        cycle = offered = taken = finished = reporting = reports = quiet = next_roll = stalled_until = 0;
        held = false;
        std::fill(std::begin(spent), std::end(spent), 0);
        intervals.clear();
    }

    void drain() {
        settle();
        const uint64_t idle_at = cycle;
        for (uint64_t bit = 0; bit < ACTIVITIES; bit++)
            if (spent[bit]) pipes.send(ACTIVITY, top.report.data(), bit, spent[bit], 0);
        for (const auto& each : intervals) pipes.send(INTERVAL, top.report.data(), each.first, each.second, 0);
        pause(SILENCE);
        pipes.send(DRAINED, top.report.data(), taken, idle_at, 0);
#if VM_TRACE
        trace.flush();
#endif
    }

    void settle() {
        while (controls & COMMAND_VALID || !(top.status & IDLE)) tick(0);
    }

    void pause(uint64_t cycles) {
        while (cycles--) tick(0);
    }

    void until(uint64_t edge) { pause(edge - std::min(edge, cycle + 1)); }

    // Ends this cycle with a clock edge, and starts the next with these controls.
    void tick(uint8_t next) {
        if (!(controls & IN_RESET)) observe();
        cycle++;
        if (jittery && cycle >= next_roll) next_roll = cycle + stalls.roll(7);
        if (cycle >= stalled_until && !(jittery && stalls.heads)) next |= REPORT_READY;
        // A core must not read a command that is not valid: spoil the one that it has just taken.
        if (controls & COMMAND_VALID && !(next & COMMAND_VALID)) {
            auto* command = reinterpret_cast<uint8_t*>(top.command.data());
            for (size_t byte = 0; byte < COMMAND_BYTES; byte++) command[byte] ^= 0xFF;
        }
        top.controls = controls = next;
        half_cycle(1);
        half_cycle(0);
    }

    void half_cycle(uint8_t level) {
        top.clk = level;
        top.contextp()->timeInc(half_period);
        top.eval();
#if VM_TRACE
        trace.dump(top.contextp()->time());
#endif
    }

    // Notes what moves at the coming edge, and holds the core to its contract.
    void observe() {
        const uint8_t status = top.status;
        const uint64_t activity = top.activity;
        if (activity && !(activity & (activity - 1))) spent[__builtin_ctzll(activity)]++;

        quiet++;
        if (status & IDLE) finished = taken;
        if (status & IDLE && !(controls & COMMAND_VALID)) quiet = 0;
        if (controls & COMMAND_VALID && status & COMMAND_READY) {
            if (taken) intervals[cycle - taken_at[uint8_t(taken - 1)]]++;
            taken_at[uint8_t(taken++)] = cycle;
            quiet = 0;
        }
        if (held && (!(status & REPORT_VALID) || std::memcmp(held_word, top.report.data(), REPORT_BYTES)))
            fail(UNSTEADY, reporting);
        if (status & REPORT_VALID) {
            if (!held) attribute();
            held = !(controls & REPORT_READY);
            if (!held) pipes.send(REPORT, held_word, reporting, cycle, cycle - taken_at[uint8_t(reporting)]);
            quiet = 0;
        }
        if (quiet > patience) fail(resetting ? STUCK_IN_RESET : STUCK, std::max(finished, reporting));
    }

    // Finds the command of a report that has just appeared.
    void attribute() {
        std::memcpy(held_word, top.report.data(), REPORT_BYTES);
        const uint64_t age = uint8_t(taken - 1 - held_word[REPORT_TAG]);
        if (age >= std::min(taken, MAX_IN_FLIGHT) || taken - 1 - age < reporting)
            fail(STRAY, std::max(finished, reporting));
        const uint64_t index = taken - 1 - age;
        if (index < finished) fail(LATE, index);
        reports = index == reporting ? reports + 1 : 1;
        reporting = index;
        if (reports > patience && !is_wait[uint8_t(index)]) fail(ENDLESS, index);
    }

    [[noreturn]] void fail(Kind kind, uint64_t index) {
        pipes.send(kind, top.report.data(), index, cycle, taken - std::min(taken, index + 1));
        pipes.flush();
        throw Ended{};
    }

    Vtop top;
#if VM_TRACE
    VerilatedVcdC trace;
#endif
    // 5 ns, in the finest unit that the design's `timescale` asks for.
    const uint64_t half_period = std::llround(5 * std::pow(10, -9 - top.contextp()->timeprecision()));
    Pipes& pipes;
    const uint64_t patience;

    bool gapped = false, paced = false, jittery = false, resetting = false;
    uint64_t spacing = 0, first_at = 0, next_roll = 0, stalled_until = 0;
    Dice pauses, stalls;

    uint8_t controls = IN_RESET;  // as the core sees them in this cycle; nothing counts before the first reset
    uint64_t cycle = 0, quiet = 0;
    uint64_t offered = 0, taken = 0, finished = 0;  // counts of commands
    uint64_t reporting = 0, reports = 0;            // the command of the latest report, and how many it has given
    uint64_t taken_at[256] = {};                    // by tag
    bool is_wait[256] = {};                         // by tag: a `wait` may give any number of reports
    bool held = false;
    uint8_t held_word[REPORT_BYTES] = {};
    uint64_t spent[ACTIVITIES] = {};
    std::map<uint64_t, uint64_t> intervals;  // from taking a command to taking the next: how often each length came
};

}  // namespace

int main(int argc, char** argv) {
    if (argc < 4 + VM_TRACE) return 2;
    std::signal(SIGPIPE, SIG_IGN);  // when the host hangs up, the waveforms are still to be finished
    const auto pipes = std::make_unique<Pipes>(std::atoi(argv[1]), std::atoi(argv[2]));
    const auto bench = std::make_unique<Bench>(*pipes, std::strtoull(argv[3], nullptr, 10), argv[4]);
    try {
        bench->play();
    } catch (Ended) {
    }
    return 0;
}
