// Wires from one board's port to another's. Each has its own delay, and each edge its jitter.
#pragma once

#include <algorithm>
#include <cmath>
#include <deque>
#include <random>

#include "model.h"

class Cable {
public:
    int from_board, from_port, to_board, to_port;
    double next_arrival = INFINITY;

    Cable(int from_board, int from_port, int to_board, int to_port, const double* delays, int wires, double jitter)
        : from_board(from_board), from_port(from_port), to_board(to_board), to_port(to_port), wires_(wires),
          jitter_(jitter) {
        std::copy(delays, delays + wires, delays_);
    }

    void drive(double now, unsigned levels, std::mt19937_64& random) {
        for (int wire = 0; wire < wires_; wire++) {
            if (!((levels ^ sent_) >> wire & 1)) continue;
            edges_[wire].push_back(now + delays_[wire] + jitter_ * 0x1p-53 * int64_t(random() >> 11));
            next_arrival = std::min(next_arrival, edges_[wire].front());
        }
        sent_ = levels;
    }

    unsigned arrive(double now) {
        next_arrival = INFINITY;
        for (int wire = 0; wire < wires_; wire++) {
            auto& edges = edges_[wire];
            for (; !edges.empty() && edges.front() < now; edges.pop_front()) arrived_ ^= 1 << wire;
            if (!edges.empty()) next_arrival = std::min(next_arrival, edges.front());
        }
        return arrived_;
    }

private:
    int wires_;
    double delays_[WIRES], jitter_;
    std::deque<double> edges_[WIRES];
    unsigned sent_ = ALL_WIRES, arrived_ = ALL_WIRES;
};
