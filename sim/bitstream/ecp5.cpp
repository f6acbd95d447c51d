// Runs the circuit that `circuit.py` writes. Arguments: its file, and its clock in Hz. `uart.h` has the dialogue.
//
// Nearly every cycle goes on the UART, while the core is still. So only the cells whose inputs have changed are looked
// at, and nothing is compiled for a design.

#include <cstdlib>
#include <fstream>
#include <vector>

#include "block_ram.h"
#include "uart.h"

namespace {

enum Net { LOW, HIGH, FLOATING, RX, PLL_LOCKED };
constexpr int LOCK_CYCLES = 100;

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
        const auto connect = [&](int count) {  // gives the next cell its inputs
            for (int bit = 0; bit < count; bit++) sinks[next()].push_back({unsigned(pins.size()), unsigned(bit)});
            pins.push_back(0);
        };
        levels.resize(next()), sinks.resize(levels.size());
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

        stale.resize(gates.size()), awake.resize(pins.size());
        for (unsigned cell = 0; cell < pins.size(); cell++) wake(cell);
        set(HIGH, true);
    }

    bool cycle(bool rx) {
        for (const Load& load : loads) set(load.net, load.level);
        loads.clear();
        set(RX, rx);
        set(PLL_LOCKED, ++cycles > LOCK_CYCLES);
        if (!sinks[FLOATING].empty()) set(FLOATING, noise() >> 8 & 1);
        stale.drain([this](unsigned cell) { set(gates[cell].output, gates[cell].table >> pins[cell] & 1); });

        // The clock's edge. No net changes until every cell has seen it.
        awake.drain([this](unsigned cell) { clock(cell); });
        for (unsigned cell : unsettled) wake(cell);
        unsettled.clear();
        return levels[tx];
    }

private:
    struct Sink { unsigned cell, bit; };
    struct Gate { unsigned output; uint32_t table; };
    struct Load { unsigned net; bool level; };
    struct Ram {
        BlockRam model;
        unsigned outputs[2 * BlockRam::OUTPUTS];
        uint64_t clocked_at = 0;
    };

    // Cells are numbered in this order. A gate comes after those that feed it, and a block RAM is a cell for each port.
    std::vector<Gate> gates;
    std::vector<unsigned> flops;     // the output of each
    std::vector<unsigned> lut_rams;  // the gate whose table each writes
    std::vector<Ram> rams;

    std::vector<uint8_t> levels;           // of each net
    std::vector<std::vector<Sink>> sinks;  // of each net
    std::vector<uint64_t> pins;            // the levels of each cell's inputs
    Agenda stale, awake;                   // gates to evaluate, and other cells to clock
    std::vector<Load> loads;               // what the last edge does to the nets
    std::vector<unsigned> unsettled;
    std::minstd_rand noise;
    uint64_t cycles = 0;
    unsigned tx;

    void wake(unsigned cell) { (cell < gates.size() ? stale : awake).add(cell); }

    void set(unsigned net, bool level) {
        if (levels[net] == level) return;
        levels[net] = level;
        for (const Sink& sink : sinks[net]) pins[sink.cell] ^= uint64_t{1} << sink.bit, wake(sink.cell);
    }

    void clock(unsigned cell) {
        size_t number = cell - gates.size();
        if (number < flops.size()) return loads.push_back({flops[number], bool(pins[cell])});
        number -= flops.size();
        if (number < lut_rams.size()) return clock_lut_ram(lut_rams[number], pins[cell]);
        number -= lut_rams.size();
        clock_block_ram(rams[number / 2], cell - number % 2);
    }

    // Its inputs are four of address, the data and the write enable.
    void clock_lut_ram(unsigned gate, unsigned inputs) {
        const unsigned address = inputs & 15, data = inputs >> 4 & 1;
        if (!(inputs >> 5) || (gates[gate].table >> address & 1) == data) return;
        gates[gate].table ^= 1u << address;
        stale.add(gate);
    }

    void clock_block_ram(Ram& ram, unsigned port_a) {
        if (ram.clocked_at == cycles) return;
        ram.clocked_at = cycles;
        const uint64_t before = ram.model.outputs();
        if (ram.model.clock({pins[port_a]}, {pins[port_a + 1]})) unsettled.push_back(port_a);
        const uint64_t after = ram.model.outputs();
        for (uint64_t changed = before ^ after; changed; changed &= changed - 1) {
            const int bit = __builtin_ctzll(changed);
            loads.push_back({ram.outputs[bit], bool(after >> bit & 1)});
        }
    }
};

}  // namespace

int main(int argc, char** argv) {
    if (argc != 3) return 2;
    std::ifstream file(argv[1]);
    Circuit circuit(file);
    serve(std::atoll(argv[2]), [&circuit](bool rx) { return circuit.cycle(rx); });
}
