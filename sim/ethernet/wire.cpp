// The PHY's side of a board's RGMII wires, and its two unrelated clocks. wire.py gives it orders on standard input,
// and reads events from standard output. Times are in femtoseconds.
//
// Arguments: the period of the core's clock, the mask of the probes whose changes are events, and the board's address.

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <vector>

#include "Vtop.h"
#include "verilated.h"

namespace {

constexpr uint64_t BYTE_TIME = 8'000'000;
constexpr uint64_t SET_UP = BYTE_TIME / 4;  // a nibble is on the wires this long before the edge that samples it
constexpr int GAP_BYTES = 12;
constexpr int RESTING_BYTES = 200;  // with nothing astir for this long, nothing is on its way through the link
constexpr uint8_t LINK_UP = 0xDD;   // between frames: up, 1 Gbit/s, full duplex
constexpr uint32_t ACTIVE = 1;      // of the probes

enum Order : uint32_t { SEND, RUN, RUN_WHILE_BUSY, BEAT };
enum Event : uint32_t { SENT, HEARD, PROBED, PAUSED };

struct Message {
    uint32_t kind;
    uint32_t value;  // for SEND, SENT and HEARD, how many bytes follow
    uint64_t start, end;
};

struct Burst {
    uint64_t start;
    std::vector<uint8_t> bytes;
};

void tell(Event kind, uint32_t value, uint64_t start, uint64_t end) {
    const Message message{kind, value, start, end};
    std::fwrite(&message, sizeof message, 1, stdout);
}

void tell(Event kind, const Burst& burst) {
    tell(kind, burst.bytes.size(), burst.start, burst.start + BYTE_TIME * burst.bytes.size());
    std::fwrite(burst.bytes.data(), 1, burst.bytes.size(), stdout);
}

class Bench {
public:
    std::deque<Burst> queue;
    uint64_t now = 0;

    Bench(Vtop& top, uint64_t core_period, uint32_t watched) : top(top), core_half(core_period / 2), watched(watched) {}

    bool resting() const { return quiet >= RESTING_BYTES && queue.empty(); }

    // One cycle of the wires. Returns whether a frame from the board has just ended.
    bool step() {
        const int next = next_byte();
        const uint8_t byte = next < 0 ? LINK_UP : next;
        top.rx_ctrl = next >= 0;
        top.rx_data = byte & 15;
        edge(1);
        const bool valid = top.tx_ctrl;
        const uint8_t low = top.tx_data;
        if (valid && heard.bytes.empty()) heard.start = now - BYTE_TIME / 2;
        top.rx_data = byte >> 4;
        edge(0);

        quiet = valid || next >= 0 || top.probes & ACTIVE ? 0 : quiet + (quiet < RESTING_BYTES);
        if (valid) heard.bytes.push_back(low | top.tx_data << 4);
        if (valid || heard.bytes.empty()) return false;
        tell(HEARD, heard);
        heard.bytes.clear();
        return true;
    }

private:
    // -1 between frames.
    int next_byte() {
        if (gap > 0) return gap--, -1;
        if (queue.empty() || (!position && now < queue.front().start + SET_UP)) return -1;
        Burst& burst = queue.front();
        if (!position) burst.start = now - SET_UP;
        const uint8_t byte = burst.bytes[position++];
        if (position == burst.bytes.size()) {
            tell(SENT, burst);
            queue.pop_front();
            position = 0;
            gap = GAP_BYTES;
        }
        return byte;
    }

    // An edge of the wires' clock at `now`, and those of the core's until the next.
    void edge(bool level) {
        top.rx_clk = level;
        settle(now);
        for (now += BYTE_TIME / 2; core_edge < now; core_edge += core_half) {
            top.core_clk = !top.core_clk;
            settle(core_edge);
        }
    }

    void settle(uint64_t time) {
        top.eval();
        if ((top.probes ^ probes) & watched) tell(PROBED, probes = top.probes, time, time);
    }

    Vtop& top;
    const uint64_t core_half;
    const uint32_t watched;
    uint64_t core_edge = 0;
    uint32_t probes = 0;
    Burst heard;
    size_t position = 0;
    int gap = 0, quiet = 0;
};

}  // namespace

int main(int argc, char** argv) {
    if (argc != 4) return 2;
    VerilatedContext context;
    context.threads(1);
    Vtop top{&context};
    top.address = std::strtoul(argv[3], nullptr, 10);
    Bench bench(top, std::strtoull(argv[1], nullptr, 10), std::strtoul(argv[2], nullptr, 10));
    for (int cycle = 0; cycle < RESTING_BYTES; cycle++) {
        top.reset = cycle < RESTING_BYTES / 4;
        bench.step();
    }

    for (Message order; std::fread(&order, sizeof order, 1, stdin) == 1;) {
        if (order.kind == SEND) {
            bench.queue.push_back({order.start, std::vector<uint8_t>(order.value)});
            if (std::fread(bench.queue.back().bytes.data(), 1, order.value, stdin) != order.value) return 2;
        } else if (order.kind == BEAT) {
            top.beat = !top.beat;
            for (int cycle = 0; cycle < 4; cycle++) bench.step();
        } else {
            while (bench.now < order.end && !(order.kind == RUN_WHILE_BUSY && bench.resting()) && !bench.step()) {}
            tell(PAUSED, bench.resting(), bench.now, bench.now);
            std::fflush(stdout);
        }
    }
    return 0;
}
