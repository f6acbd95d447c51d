// The rough placement. All starts in a heap; the wires pull, and an ever stronger field pushes, until little overlaps.
#pragma once

#include "field.h"
#include "timing.h"

class Spread {
  public:
    std::vector<Point> at;  // by group. A block RAM is on a site of its own.

    Spread(const Problem &problem, Timing &timing, Dice &dice)
        : at(problem.groups.size()), problem(problem), timing(timing),
          field(problem.high.y - problem.low.y + 1, problem.high.x - problem.low.x + 1),
          right(field.charge.columns - 1), bottom(field.charge.rows - 1) {
        for (int number = 0; number < int(at.size()); number++) add_body(number, dice);
        tenants.resize(problem.ram_sites.size(), -1);

        // Fillers take up the spare room, so that the design need not spread over all of it.
        const float tiles = (right + 1) * (bottom + 1);
        room = std::max(FULLNESS * SEATS * (1 - problem.other_rows.size() / (bottom + 1)), needed / tiles);
        real_charges = charges.size();
        for (float spare = room * tiles - needed; spare > FILLER; spare -= FILLER) {
            charges.push_back({int(bodies.size()), 0, FILLER});
            bodies.push_back({{dice.unit() * right, dice.unit() * bottom}, right});
        }
    }

    void run() {
        int round = 0;
        for (float strength = WEAKEST; strength < STRONGEST; strength *= GROWTH, round++) {
            const float overlap = push(strength);
            round_off();
            timing.update(at, BLUR, RATE);
            pull(.5f + 4 * overlap * overlap);
            anchor_rams(strength);
            if (overlap < OVERLAP_LEFT && round > 100) break;
            step();
        }
        for (size_t site = 0; site < tenants.size(); site++)
            if (tenants[site] >= 0) at[tenants[site]] = problem.ram_sites[site];
    }

  private:
    static constexpr float FULLNESS = .8f;  // any fuller, and the router has to go round
    static constexpr float FILLER = 4;      // seats
    static constexpr float WEAKEST = 2e-4f, STRONGEST = 100, GROWTH = 1.006f;  // the field, from round to round
    static constexpr float OVERLAP_LEFT = .12f;                                // for `Seating` to sort out
    static constexpr float ANCHOR = 300;  // a site's pull on its block RAM, against the field's strength
    static constexpr float STEP = .7f, MOMENTUM = .9f;
    static constexpr float BLUR = .04f, RATE = .03f;  // see `Timing::update`

    struct Axis {
        float place, speed = 0, force = 0, stiffness = 0;
        Axis(float place) : place(place) {}
        void spring(float stretch, float rate) { force += stretch * rate, stiffness += rate; }
    };
    struct Body {
        Axis axes[2];  // in tiles from the low corner
        float rightmost;
        bool fixed = false;
    };
    struct Charge {
        int body, dx;
        float seats;
    };

    const Problem &problem;
    Timing &timing;
    Field field;
    const float right, bottom;
    std::vector<Body> bodies;  // the groups, then the fillers
    std::vector<Charge> charges;
    size_t real_charges;
    std::vector<int> tenants;  // by RAM site: a group, or -1
    float needed = 0, room;    // seats in all; seats in a tile

    void add_body(int number, Dice &dice) {
        const Group &group = problem.groups[number];
        std::vector<float> seats(1);
        for (const Cell &cell : group.cells) {
            seats.resize(std::max<size_t>(seats.size(), cell.offset / SEATS + 1));
            seats[cell.offset / SEATS] += !cell.is_flop ? 1 : group.cells.size() == 1 ? .5f : 0;
        }
        for (int dx = 0; dx < int(seats.size()); dx++)
            if (seats[dx]) charges.push_back({number, dx, seats[dx]}), needed += seats[dx];
        if (group.kind == Group::RAM) tenants.push_back(number);
        if (group.kind == Group::FIXED)
            bodies.push_back({{float(group.at.x - problem.low.x), float(group.at.y - problem.low.y)}, right, true});
        else
            bodies.push_back({{right / 2 + dice.unit(), bottom / 2 + dice.unit()}, right + 1 - seats.size()});
    }

    void round_off() {
        for (size_t number = 0; number < at.size(); number++) {
            const Axis *axes = bodies[number].axes;
            at[number] = {int(axes[0].place + problem.low.x + .5f), int(axes[1].place + problem.low.y + .5f)};
        }
    }

    // Returns the share of the design that is in tiles with no room for it.
    float push(float strength) {
        std::fill(field.charge.values.begin(), field.charge.values.end(), 0.f);
        const auto deposit = [&](const Charge &each) {
            const Axis *axes = bodies[each.body].axes;
            field.charge.around(axes[0].place + each.dx, axes[1].place,
                                [&](float &value, float nearness) { value += nearness * each.seats / room; });
        };
        std::for_each(charges.begin(), charges.begin() + real_charges, deposit);
        float excess = 0;
        for (float value : field.charge.values) excess += std::max(value - 1, 0.f) * room;
        std::for_each(charges.begin() + real_charges, charges.end(), deposit);
        field.solve();

        for (const Charge &each : charges) {
            auto &[x, y] = bodies[each.body].axes;
            const float column = x.place + each.dx, scale = strength * each.seats;
            const float stiffness = scale * (1 + field.charge.at(column, y.place));
            x.force += scale * field.push_x.at(column, y.place), x.stiffness += stiffness;
            y.force += scale * field.push_y.at(column, y.place), y.stiffness += stiffness;
        }
        return excess / needed;
    }

    // A wire pulls as hard at any length, but for the last `slack` tiles.
    void pull(float slack) {
        for (size_t number = 0; number < problem.wires.size(); number++) {
            const Wire &wire = problem.wires[number];
            if (wire.from == wire.to) continue;
            for (int axis = 0; axis < 2; axis++) {
                Axis &from = bodies[wire.from].axes[axis], &to = bodies[wire.to].axes[axis];
                const float length = to.place - from.place + (axis ? 0 : wire.shift);
                const float rate = timing.weight[number] / std::sqrt(length * length + slack * slack);
                from.spring(length, rate);
                to.spring(-length, rate);
            }
        }
    }

    // Block RAMs trade sites until each is as near its own as can be, and are drawn to them.
    void anchor_rams(float strength) {
        const auto gap = [&](int ram, size_t site, int axis) {
            const Point &point = problem.ram_sites[site];
            return (axis ? point.y - problem.low.y : point.x - problem.low.x) - bodies[ram].axes[axis].place;
        };
        const auto cost = [&](int ram, size_t site) {
            return ram < 0 ? 0 : gap(ram, site, 0) * gap(ram, site, 0) + gap(ram, site, 1) * gap(ram, site, 1);
        };
        for (size_t a = 0; a < tenants.size(); a++)
            for (size_t b = 0; b < a; b++)
                if (cost(tenants[a], b) + cost(tenants[b], a) < cost(tenants[a], a) + cost(tenants[b], b))
                    std::swap(tenants[a], tenants[b]);
        for (size_t site = 0; site < tenants.size(); site++)
            for (int axis = 0; axis < 2 && tenants[site] >= 0; axis++)
                bodies[tenants[site]].axes[axis].spring(gap(tenants[site], site, axis), ANCHOR * strength);
    }

    void step() {
        for (Body &body : bodies)
            for (int axis = 0; axis < 2 && !body.fixed; axis++) {
                Axis &each = body.axes[axis];
                each.speed = MOMENTUM * each.speed + (each.stiffness ? STEP * each.force / each.stiffness : 0);
                const float place = std::clamp(each.place + each.speed, 0.f, axis ? bottom : body.rightmost);
                each.speed = place - each.place;
                each.place = place;
                each.force = each.stiffness = 0;
            }
    }
};
