// Which cell has which seat, and the rules of a tile.
#pragma once

#include <numeric>
#include <stdexcept>

#include "problem.h"

class Seating {
  public:
    static constexpr int NOBODY = -1;
    std::vector<Point> at;  // by group
    std::vector<int> seat;  // its first

    // Gives each group the nearest place to its `rough` one that is left, the largest first.
    Seating(const Problem &problem, const std::vector<Point> &rough)
        : at(rough), seat(at.size()), problem(problem), columns(problem.high.x + 1),
          has_logic(problem.high.y + 1, true), tiles(columns * has_logic.size()) {
        for (int row : problem.other_rows) has_logic[row] = false;
        std::vector<int> order(at.size());
        std::iota(order.begin(), order.end(), 0);
        for (const Group &group : problem.groups) {
            int last = 0;
            for (const Cell &cell : group.cells) last = std::max(last, cell.offset);
            length.push_back(last + 1);
        }
        std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return length[a] > length[b]; });
        for (int group : order)
            if (problem.groups[group].kind == Group::LOGIC) settle(group);
    }

    bool can_stand(int group, Point point, int first) const {
        return point.x >= problem.low.x && point.x + (length[group] - 1) / SEATS <= problem.high.x &&
               point.y >= problem.low.y && point.y <= problem.high.y && has_logic[point.y] &&
               first >= 0 && first < SEATS && (first & (problem.groups[group].alignment - 1)) == 0;
    }

    int occupant(const Cell &cell, Point point, int first) const {
        return tiles[index(cell, point)].group[cell.is_flop][(first + cell.offset) % SEATS];
    }

    void leave(int group) {
        for (const Cell &cell : problem.groups[group].cells) fill(cell, at[group], seat[group], NOBODY);
    }

    // Seats a group that has left, if all its seats there are free and the rules allow.
    bool enter(int group, Point point, int first) {
        const auto &cells = problem.groups[group].cells;
        for (const Cell &cell : cells)
            if (!admits(cell, point, first)) return false;
        for (const Cell &cell : cells) fill(cell, point, first, group);
        at[group] = point, seat[group] = first;
        return true;
    }

  private:
    struct Tile {
        int group[2][SEATS];  // of the LUTs, and of the flip-flops
        const Cell *cell[2][SEATS] = {};
        Tile() { std::fill_n(group[0], SEATS, NOBODY), std::fill_n(group[1], SEATS, NOBODY); }
    };

    const Problem &problem;
    const int columns;
    std::vector<bool> has_logic;  // by row
    std::vector<int> length;      // by group, in seats
    std::vector<Tile> tiles;

    int index(const Cell &cell, Point point) const { return point.y * columns + point.x + cell.offset / SEATS; }

    void fill(const Cell &cell, Point point, int first, int group) {
        Tile &tile = tiles[index(cell, point)];
        const int place = (first + cell.offset) % SEATS;
        tile.group[cell.is_flop][place] = group;
        tile.cell[cell.is_flop][place] = group == NOBODY ? nullptr : &cell;
    }

    bool admits(const Cell &cell, Point point, int first) const {
        const Tile &tile = tiles[index(cell, point)];
        const int place = (first + cell.offset) % SEATS;
        const Cell *partner = tile.cell[!cell.is_flop][place], *neighbour = tile.cell[1][place ^ 1];
        if (tile.cell[cell.is_flop][place] || (partner && partner->uses_m && cell.uses_m)) return false;
        if (!cell.is_flop || !cell.control) return true;
        for (const Cell *other : tile.cell[1])
            if (other && other->control && other->control != cell.control) return false;
        return !neighbour || neighbour->enable == cell.enable;
    }

    void settle(int group) {
        const Point wanted = at[group];
        for (int distance = 0; distance < columns + int(has_logic.size()); distance++)
            for (int dx = -distance; dx <= distance; dx++)
                for (int sign : {-1, 1})
                    for (int first = 0; first < SEATS; first++) {
                        const Point point{wanted.x + dx, wanted.y + sign * (distance - std::abs(dx))};
                        if (can_stand(group, point, first) && enter(group, point, first)) return;
                    }
        throw std::length_error("no seat is left for a cell");
    }
};
