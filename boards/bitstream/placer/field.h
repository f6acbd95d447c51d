// Crowding as an electric field: cells are charges that repel one another (Lu and others, "ePlace", 2015).
#pragma once

#include "problem.h"

// A matrix, row by row.
struct Grid {
    int rows, columns;
    std::vector<float> values;

    Grid(int rows, int columns) : rows(rows), columns(columns), values(rows * columns) {}
    float *operator[](int row) { return &values[row * columns]; }
    const float *operator[](int row) const { return &values[row * columns]; }

    Grid operator*(const Grid &right) const {
        Grid product(rows, right.columns);
        for (int row = 0; row < rows; row++)
            for (int inner = 0; inner < columns; inner++) {
                const float factor = (*this)[row][inner], *from = right[inner];
                float *to = product[row];
                for (int column = 0; column < right.columns; column++) to[column] += factor * from[column];
            }
        return product;
    }

    // Calls `visit` with each of the four values around a point, and how near that one is.
    template <typename Visit> void around(float x, float y, Visit visit) {
        const int column = std::min(int(x), columns - 2), row = std::min(int(y), rows - 2);
        const float right = x - column, down = y - row;
        visit((*this)[row][column], (1 - right) * (1 - down));
        visit((*this)[row][column + 1], right * (1 - down));
        visit((*this)[row + 1][column], (1 - right) * down);
        visit((*this)[row + 1][column + 1], right * down);
    }

    float at(float x, float y) {
        float sum = 0;
        around(x, y, [&](float value, float nearness) { sum += value * nearness; });
        return sum;
    }
};

// Solves Poisson's equation by cosine transforms.
class Field {
  public:
    Grid charge, push_x, push_y;

    Field(int rows, int columns) : charge(rows, columns), push_x(charge), push_y(charge), down(rows), across(columns) {}

    void solve() {
        Grid waves = down.forth * charge * across.back;
        for (int row = 0; row < waves.rows; row++)
            for (int column = 0; column < waves.columns; column++) {
                const float stiffness = down.stiffness[row] + across.stiffness[column];
                waves[row][column] = stiffness ? waves[row][column] / stiffness : 0;
            }
        const Grid potential = down.back * waves * across.forth;
        for (int row = 0; row < waves.rows; row++)
            for (int column = 0; column < waves.columns; column++) {
                const int left = std::max(column - 1, 0), right = std::min(column + 1, waves.columns - 1);
                const int above = std::max(row - 1, 0), below = std::min(row + 1, waves.rows - 1);
                push_x[row][column] = (potential[row][left] - potential[row][right]) / 2;
                push_y[row][column] = (potential[above][column] - potential[below][column]) / 2;
            }
    }

  private:
    struct Transform {
        Grid forth, back;
        std::vector<float> stiffness;

        // Cosines are rounded to whole steps, which hides the last bits in which maths libraries differ.
        explicit Transform(int size) : forth(size, size), back(size, size) {
            const auto cosine = [&](double halves) {
                return std::round(std::cos(M_PI * halves / size) * 0x1p20) / 0x1p20;
            };
            for (int wave = 0; wave < size; wave++) {
                stiffness.push_back(float(2 - 2 * cosine(wave)));
                for (int place = 0; place < size; place++)
                    forth[wave][place] = back[place][wave] =
                        float(std::sqrt((wave ? 2. : 1.) / size) * cosine(wave * (place + .5)));
            }
        }
    } down, across;
};
