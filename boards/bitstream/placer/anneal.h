// The fine placement: simulated annealing, from a temperature at which cells stray only a few tiles.
#pragma once

#include "seating.h"
#include "timing.h"

struct Placement {
    std::vector<Point> at;
    std::vector<int> seat;
};

class Anneal {
  public:
    Anneal(const Problem &problem, Seating &seating, Timing &timing, Dice &dice)
        : problem(problem), seating(seating), timing(timing), dice(dice), at(seating.at), ends(at.size()),
          load(at.size()) {
        for (int number = 0; number < int(problem.wires.size()); number++) {
            const Wire &wire = problem.wires[number];
            if (wire.from == wire.to) continue;
            ends[wire.from].push_back({wire.to, wire.shift, number});
            ends[wire.to].push_back({wire.from, -wire.shift, number});
        }
        for (int dy = 0; dy < SPAN; dy++)
            for (int dx = 0; dx < SPAN; dx++) delays.push_back(wire_delay(dx, dy));
    }

    // Returns the quickest placement of the last rounds.
    Placement run() {
        Placement best;
        float quickest = INFINITY;
        for (int round = 0; round <= ROUNDS; round++) {
            const float left = 1 - float(round) / ROUNDS;
            timing.update(at, LAST_BLUR + (FIRST_BLUR - LAST_BLUR) * left, RATE);
            if (left < .3f && timing.slowest < quickest) quickest = timing.slowest, best = {at, seating.seat};
            for (size_t group = 0; group < at.size(); group++) {
                load[group] = 0;
                for (End &end : ends[group]) load[group] += end.weight = timing.weight[end.wire];
            }
            temperature = HOT * left + 1;
            for (int group = 0; group < int(at.size()); group++) {
                if (problem.groups[group].kind != Group::LOGIC || ends[group].empty()) continue;
                const int tries = TRIES + std::min(MOST_EXTRA_TRIES, int(load[group] / ends[group].size()));
                for (int count = 0; count < tries; count++) propose(group);
            }
        }
        return best;
    }

  private:
    static constexpr int SPAN = 160;  // tiles: more than a chip and a carry chain
    static constexpr size_t MOST_MOVES = 48;
    static constexpr int JUMP = 4;  // any further, and the cell that it displaces may be thrown onto a slow path
    static constexpr int ROUNDS = 400;
    static constexpr int TRIES = 3, MOST_EXTRA_TRIES = 20;  // for a group in a round: the more, the heavier its wires
    static constexpr float HOT = 150;                       // weighted picoseconds
    static constexpr float FIRST_BLUR = .04f, LAST_BLUR = .02f, RATE = .02f;  // see `Timing::update`

    struct End {
        int other, shift, wire;
        float weight = 0;
    };
    struct Move {
        int group, direction;
        Point from, to;
        int from_seat, to_seat;
    };

    const Problem &problem;
    Seating &seating;
    Timing &timing;
    Dice &dice;
    std::vector<Point> at;               // as `seating` has it, but for the moves being weighed
    std::vector<std::vector<End>> ends;  // by group
    std::vector<float> load, delays;
    std::vector<Move> moves;
    float temperature = 0;

    // A step, or a jump to near the far end of one of its wires, the heavier the likelier.
    void propose(int group) {
        Point to = at[group];
        int reach = 1 + dice.below(3);
        if (dice.below(4) == 0) {
            float pick = dice.unit() * load[group];
            const End *end = ends[group].data();
            while (end != &ends[group].back() && (pick -= end->weight) > 0) end++;
            to.x += std::clamp(at[end->other].x + end->shift - to.x, -JUMP, JUMP);
            to.y += std::clamp(at[end->other].y - to.y, -JUMP, JUMP);
            reach--;
        }
        to.x += dice.below(2 * reach + 1) - reach;
        to.y += dice.below(2 * reach + 1) - reach;
        const int seat = dice.below(SEATS) & -problem.groups[group].alignment;
        if (gather(group, {to.x - at[group].x, to.y - at[group].y}, seat - seating.seat[group])) weigh();
    }

    // What is in a group's way goes the other way, and so on.
    bool gather(int first, Point step, int seats) {
        const auto add = [&](int group, int direction) {
            for (const Move &move : moves)
                if (move.group == group) return move.direction == direction;
            const Point from = at[group], to{from.x + direction * step.x, from.y + direction * step.y};
            const int seat = seating.seat[group];
            moves.push_back({group, direction, from, to, seat, seat + direction * seats});
            return moves.size() <= MOST_MOVES && seating.can_stand(group, to, moves.back().to_seat);
        };
        moves.clear();
        if (!add(first, 1)) return false;
        for (size_t number = 0; number < moves.size(); number++) {
            const Move move = moves[number];
            for (const Cell &cell : problem.groups[move.group].cells) {
                const int other = seating.occupant(cell, move.to, move.to_seat);
                if (other != Seating::NOBODY && other != move.group && !add(other, -move.direction)) return false;
            }
        }
        return true;
    }

    void weigh() {
        float rise = 0;
        for (const Move &move : moves) {
            for (const End &end : ends[move.group]) {
                const int x = at[end.other].x + end.shift, y = at[end.other].y;
                rise += end.weight * (delays[std::abs(y - move.to.y) * SPAN + std::abs(x - move.to.x)] -
                                      delays[std::abs(y - move.from.y) * SPAN + std::abs(x - move.from.x)]);
            }
            at[move.group] = move.to;
        }
        if ((rise <= 0 || dice.unit() < decay(rise / temperature)) && carry_out()) return;
        for (const Move &move : moves) at[move.group] = move.from;
    }

    bool carry_out() {
        for (const Move &move : moves) seating.leave(move.group);
        size_t done = 0;
        while (done < moves.size() && seating.enter(moves[done].group, moves[done].to, moves[done].to_seat)) done++;
        if (done == moves.size()) return true;
        while (done--) seating.leave(moves[done].group);
        for (const Move &move : moves) seating.enter(move.group, move.from, move.from_seat);
        return false;
    }
};
