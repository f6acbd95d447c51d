// What is to be placed, and where. `problem.py` writes it, as whole numbers, in the order in which it is read here.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <istream>
#include <vector>

template <typename T> std::istream &operator>>(std::istream &in, std::vector<T> &list) {
    size_t count = 0;
    in >> count;
    list.resize(count);
    for (T &item : list) in >> item;
    return in;
}

constexpr int SEATS = 8;  // in a tile. Each has a LUT and a flip-flop, and two make a slice.

struct Point {
    int x, y;
    friend std::istream &operator>>(std::istream &in, Point &p) { return in >> p.x >> p.y; }
};

// A LUT or a flip-flop.
struct Cell {
    int offset;  // in seats from its group's first, running on into the tiles to the right
    int is_flop;
    int uses_m;   // the one input that a LUT's multiplexer and its flip-flop share
    int enable;   // flip-flops of one slice have the same
    int control;  // clock and reset: flip-flops of one tile have the same, unless it is 0
    friend std::istream &operator>>(std::istream &in, Cell &c) {
        return in >> c.offset >> c.is_flop >> c.uses_m >> c.enable >> c.control;
    }
};

// Cells that move as one, a block RAM, or something that nextpnr has placed already.
struct Group {
    enum Kind { LOGIC, RAM, FIXED };
    int kind;
    int alignment;  // its first seat is a multiple of this
    Point at;
    std::vector<Cell> cells;
    friend std::istream &operator>>(std::istream &in, Group &g) {
        return in >> g.kind >> g.alignment >> g.at >> g.cells;
    }
};

// From a net's driver to one of its loads.
struct Wire {
    int from, to;  // groups
    int shift;     // tiles to add to the distance from `from` to `to`, along x
    int fanout;
    friend std::istream &operator>>(std::istream &in, Wire &w) { return in >> w.from >> w.to >> w.shift >> w.fanout; }
};

// A step of a path, from net to net: along a wire, if that is not -1, and then through a cell.
// Net 0 is the clock's edge, the last net is the next edge, and arcs come in the order of `to`, which is after `from`.
struct Arc {
    int from, to, wire, picoseconds;
    friend std::istream &operator>>(std::istream &in, Arc &a) {
        return in >> a.from >> a.to >> a.wire >> a.picoseconds;
    }
};

struct Problem {
    Point low, high;              // the corners of the logic
    std::vector<int> other_rows;  // that have none
    std::vector<Point> ram_sites;
    std::vector<Group> groups;
    std::vector<Wire> wires;
    std::vector<Arc> arcs;
    friend std::istream &operator>>(std::istream &in, Problem &p) {
        return in >> p.low >> p.high >> p.other_rows >> p.ram_sites >> p.groups >> p.wires >> p.arcs;
    }
};

// SplitMix64. The standard library's distributions differ between compilers, and a seed must give one result.
class Dice {
  public:
    explicit Dice(uint64_t seed) : state(seed) {}
    int below(int count) { return int(next() * count >> 32); }
    float unit() { return float(next() >> 8) / (1 << 24); }

  private:
    uint64_t state;
    uint64_t next() {
        uint64_t z = state += 0x9e3779b97f4a7c15;
        z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
        z = (z ^ z >> 27) * 0x94d049bb133111eb;
        return (z ^ z >> 31) >> 32;
    }
};

// About e to the power of -x, for x from 0 up. It is plain arithmetic, so it too is the same everywhere.
inline float decay(float x) {
    if (x > 20) return 0;
    float y = 1 - x / 64;
    for (int squarings = 0; squarings < 6; squarings++) y *= y;
    return y;
}
