// Usage: placer PROBLEM SEED ANSWER. Writes the column, row and first seat of each group, a line each.

#include <fstream>
#include <iostream>
#include <string>

#include "anneal.h"
#include "spread.h"

int main(int count, char **arguments) {
    Problem problem;
    if (count != 4 || !(std::ifstream(arguments[1]) >> problem)) return 2;
    Dice dice(std::stoll(arguments[2]));
    Timing timing(problem);
    Spread spread(problem, timing, dice);
    spread.run();
    try {
        Seating seating(problem, spread.at);
        const Placement best = Anneal(problem, seating, timing, dice).run();
        std::ofstream answer(arguments[3]);
        for (size_t group = 0; group < best.at.size(); group++)
            answer << best.at[group].x << ' ' << best.at[group].y << ' ' << best.seat[group] << '\n';
        return !answer.flush();
    } catch (const std::length_error &error) {
        std::cerr << error.what() << '\n';
        return 1;
    }
}
