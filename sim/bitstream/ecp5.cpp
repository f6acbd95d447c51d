// Runs the circuit that `circuit.py` writes. Arguments: its file, and its clock in Hz. `uart.h` has the dialogue.
//
// Nearly every cycle goes on the UART, while the core is still. So only the cells whose inputs have changed are looked
// at, and nothing is compiled for a design.
//
// An equity core is never quite still: it ranks its two sides in turn, so thousands of nets repeat every few cycles. The
// nets are therefore kept in PHASES copies, which take the cycles in turn. Each copy has only to catch up with what
// differs from PHASES cycles ago, and whatever repeats in a divisor of that costs nothing.

#include <cstdlib>
#include <fstream>
#include <vector>

#include "block_ram.h"
#include "uart.h"

namespace {

enum Net { LOW, HIGH, FLOATING, RX, PLL_LOCKED };
constexpr int LOCK_CYCLES = 100;
constexpr int PHASES = 12;

// A set of numbers that gives up its lowest first, and may gain higher ones meanwhile.
class Agenda {
public:
    void resize(size_t size) { words.resize(size / 64 + 1), summary.resize(size / 4096 + 1); }

    void add(unsigned number) {
        words[number / 64] |= uint64_t{1} << number % 64;
        summary[number / 4096] |= uint64_t{1} << number / 64 % 64;
    }

    template <typename Action>
    void drain(Action action) {
        for (size_t high = 0; high < summary.size(); high++) {
            while (summary[high]) {
                const unsigned middle = high * 64 + __builtin_ctzll(summary[high]);
                for (uint64_t& word = words[middle]; word;) {
                    const unsigned number = middle * 64 + __builtin_ctzll(word);
                    word &= word - 1;
                    action(number);
                }
                summary[high] &= ~(uint64_t{1} << middle % 64);
            }
        }
    }

private:
    std::vector<uint64_t> words, summary;
};

class Circuit {
public:
    explicit Circuit(std::istream& file) {
        const auto next = [&file] {
            uint64_t number;
            if (!(file >> number)) std::exit(2);
            return number;
        };
        std::vector<uint64_t> pins;
        const auto connect = [&](int count) {  // gives the next cell its inputs
            for (int bit = 0; bit < count; bit++) sinks[next()].push_back({unsigned(pins.size()), unsigned(bit)});
            pins.push_back(0);
        };
        sinks.resize(next());
        tx = next();
        gates.resize(next()), flops.resize(next()), lut_rams.resize(next()), rams.resize(next());

        for (Gate& gate : gates) gate.output = next(), gate.table = next(), connect(next());
        for (unsigned& output : flops) output = next(), loads.push_back({output, bool(next())}), connect(1);
        for (unsigned& gate : lut_rams) gate = next(), connect(6);
        for (Ram& ram : rams) {
            for (BlockRam::Port& port : ram.model.ports) {
                port.width = next(), port.write_mode = next();
                connect(BlockRam::PINS);
                pins.back() = next();  // a 1 for each pin that the RAM inverts
            }
            for (unsigned& output : ram.outputs) output = next();
            for (uint16_t& byte : ram.model.bytes) byte = next();
        }

        for (Phase& phase : phases) {
            now = &phase;
            phase.levels.resize(sinks.size()), phase.pins = pins, phase.ram_outputs.resize(rams.size());
            phase.stale.resize(gates.size()), phase.awake.resize(pins.size());
            for (unsigned cell = 0; cell < pins.size(); cell++) wake(cell);
            set(HIGH, true);
        }
    }

    bool cycle(bool rx) {
        now = &phases[cycles % PHASES];
        for (const Load& load : loads) set(load.net, load.level);
        loads.clear();
        for (size_t number = 0; number < rams.size(); number++) show_outputs(number);
        set(RX, rx);
        set(PLL_LOCKED, ++cycles > LOCK_CYCLES);
        if (!sinks[FLOATING].empty()) set(FLOATING, noise() >> 8 & 1);
        now->stale.drain([this](unsigned cell) { set(gates[cell].output, gates[cell].table >> now->pins[cell] & 1); });

        // The clock's edge. No net changes until every cell has seen it.
        now->awake.drain([this](unsigned cell) { clock(cell); });
        for (size_t number = 0; number < rams.size(); number++) clock_block_ram(number);
        return now->levels[tx];
    }

private:
    struct Sink { unsigned cell, bit; };
    struct Gate { unsigned output; uint32_t table; };
    struct Load { unsigned net; bool level; };
    struct Ram {
        BlockRam model;
        unsigned outputs[2 * BlockRam::OUTPUTS];
        uint64_t last_pins[2] = {}, word = 0;
        bool unsettled = true;  // another edge with the same inputs may change it
    };
    struct Phase {
        std::vector<uint8_t> levels;        // of each net
        std::vector<uint64_t> pins;         // the levels of each cell's inputs
        std::vector<uint64_t> ram_outputs;  // as `levels` has them
        Agenda stale, awake;                // gates to evaluate, and other cells to clock
    };

    // Cells are numbered in this order. A gate comes after those that feed it, and a block RAM is a cell for each port.
    std::vector<Gate> gates;
    std::vector<unsigned> flops;     // the output of each
    std::vector<unsigned> lut_rams;  // the gate whose table each writes
    std::vector<Ram> rams;

    std::vector<std::vector<Sink>> sinks;  // of each net
    Phase phases[PHASES];
    Phase* now;
    std::vector<Load> loads;  // the flip-flops that the last edge loaded otherwise than the edge PHASES before it
    std::minstd_rand noise;
    uint64_t cycles = 0;
    unsigned tx;

    void wake(unsigned cell) { (cell < gates.size() ? now->stale : now->awake).add(cell); }

    void set(unsigned net, bool level) {
        if (now->levels[net] == level) return;
        now->levels[net] = level;
        for (const Sink& sink : sinks[net]) now->pins[sink.cell] ^= uint64_t{1} << sink.bit, wake(sink.cell);
    }

    void clock(unsigned cell) {
        const size_t number = cell - gates.size();
        if (number < flops.size()) return loads.push_back({flops[number], bool(now->pins[cell])});
        if (number - flops.size() < lut_rams.size()) clock_lut_ram(cell, lut_rams[number - flops.size()]);
    }

    // Its inputs are four of address, the data and the write enable. Its contents are the same in every phase.
    void clock_lut_ram(unsigned cell, unsigned gate) {
        const unsigned inputs = now->pins[cell], address = inputs & 15, data = inputs >> 4 & 1;
        if (!(inputs >> 5) || (gates[gate].table >> address & 1) == data) return;
        gates[gate].table ^= 1u << address;
        for (Phase& phase : phases) phase.stale.add(gate), phase.awake.add(cell);
    }

    void clock_block_ram(size_t number) {
        Ram& ram = rams[number];
        const uint64_t* pins = &now->pins[now->pins.size() - 2 * (rams.size() - number)];
        if (!ram.unsettled && pins[0] == ram.last_pins[0] && pins[1] == ram.last_pins[1]) return;
        ram.last_pins[0] = pins[0], ram.last_pins[1] = pins[1];
        ram.unsettled = ram.model.clock({pins[0]}, {pins[1]});
        ram.word = ram.model.outputs();
    }

    void show_outputs(size_t number) {
        const Ram& ram = rams[number];
        for (uint64_t changed = now->ram_outputs[number] ^ ram.word; changed; changed &= changed - 1) {
            const int bit = __builtin_ctzll(changed);
            set(ram.outputs[bit], ram.word >> bit & 1);
        }
        now->ram_outputs[number] = ram.word;
    }
};

}  // namespace

int main(int argc, char** argv) {
    if (argc != 3) return 2;
    std::ifstream file(argv[1]);
    Circuit circuit(file);
    serve(std::atoll(argv[2]), [&circuit](bool rx) { return circuit.cycle(rx); });
}
