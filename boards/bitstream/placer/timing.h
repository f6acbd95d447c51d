// How long the paths take, and so how much each wire's delay matters.
#pragma once

#include "problem.h"

// Picoseconds from tile to tile, fitted to routed designs. The first few tiles cost most: long wires are quick.
inline int wire_delay(int dx, int dy) {
    dx = std::abs(dx), dy = std::abs(dy);
    return (dx + dy ? 460 : 240) + 32 * dx + 38 * dy + 28 * (std::min(dx, 4) + std::min(dy, 4));
}

// The cost of a placement is the sum of each wire's delay times its `weight`. Part of that weight is fixed, and keeps
// the wiring short. The rest flows back from the ends of the paths, and at each fork mostly takes the slowest way.
class Timing {
  public:
    std::vector<float> weight;
    float slowest = 0;  // picoseconds

    explicit Timing(const Problem &problem)
        : weight(problem.wires.size()), problem(problem), delay(weight), gain(weight), share(problem.arcs.size()),
          arrival(problem.arcs.back().to + 1), total(arrival), flow(arrival) {
        for (const Wire &wire : problem.wires) {
            fixed.push_back(1 / std::sqrt(float(wire.fanout)));  // loads share much of their way
            loading.push_back(LOADING * std::sqrt(std::sqrt(float(wire.fanout))) - LOADING);
        }
        weight = fixed;
    }

    // Moves each weight by `rate` of the way to what this placement calls for; a leap would only swing back.
    // A path that is `blur` times the slowest's delay quicker than that counts 1/e as much.
    void update(const std::vector<Point> &at, float blur, float rate) {
        for (size_t number = 0; number < delay.size(); number++) {
            const Wire &wire = problem.wires[number];
            delay[number] = loading[number] +
                            wire_delay(at[wire.to].x - at[wire.from].x + wire.shift, at[wire.to].y - at[wire.from].y);
            weight[number] += rate * (fixed[number] - weight[number]);
        }
        for (auto *each : {&gain, &arrival, &total, &flow}) std::fill(each->begin(), each->end(), 0.f);
        for (const Arc &arc : problem.arcs) arrival[arc.to] = std::max(arrival[arc.to], through(arc));
        slowest = arrival.back();

        const float sharpness = 1 / (blur * slowest);
        for (size_t number = 0; number < share.size(); number++) {
            const Arc &arc = problem.arcs[number];
            total[arc.to] += share[number] = decay((arrival[arc.to] - through(arc)) * sharpness);
        }
        flow.back() = rate * URGENCY * arrival.size();
        for (size_t number = share.size(); number--;) {
            const Arc &arc = problem.arcs[number];
            if (flow[arc.to] < 1e-6f) continue;
            const float part = flow[arc.to] * share[number] / total[arc.to];
            flow[arc.from] += part;
            if (arc.wire >= 0) gain[arc.wire] += part;
        }
        // One path that stood out would otherwise get all the weight at once, and tear its cells from their others.
        for (size_t number = 0; number < gain.size(); number++)
            weight[number] += std::min(gain[number], MOST_GAIN * weight[number]);
    }

  private:
    static constexpr float URGENCY = .15f;    // the weight of the slowest path, against that of all the wiring
    static constexpr float MOST_GAIN = .15f;  // of a weight, in one update
    static constexpr float LOADING = 80;      // picoseconds that a net with 16 loads is slower by

    const Problem &problem;
    std::vector<float> fixed, loading, delay, gain;  // by wire
    std::vector<float> share;                        // by arc
    std::vector<float> arrival, total, flow;         // by net

    float through(const Arc &arc) const {
        return arrival[arc.from] + arc.picoseconds + (arc.wire < 0 ? 0 : delay[arc.wire]);
    }
};
