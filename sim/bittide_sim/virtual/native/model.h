// What the rig sees of one compiled board. Each board is a shared library built from model.cpp.
#pragma once

#include <cstddef>
#include <cstdint>

constexpr int MAX_CLOCKS = 5;
constexpr int WIRES = 8;     // of the cable pins, for each socket
constexpr int STEERING = 8;  // of the steering pins, for each node
constexpr int MAX_PHYS = 2;
constexpr int RGMII_BITS = 6;  // at one edge: four of data, the control, and the clock to the PHY
constexpr unsigned ALL_WIRES = (1 << WIRES) - 1;

struct Inputs {
    uint64_t cables = ~0ull;  // the pins are pulled up
    uint8_t uart = 1;
    uint32_t pulled = 0;  // the steering pins that chips pull low
};

struct Outputs {
    uint64_t cables = ~0ull;
    uint8_t uart = 1;
    uint8_t leds = 0;
    uint32_t steer = 0;
    uint8_t management = 0b101;  // of the PHYs: reset, which is active low, MDC and MDIO
    uint8_t pulse = 0;
};

// The bytes of a port that leads to the user's logic, from the lowest.
struct Bytes {
    char* first = nullptr;
    size_t size = 0;
};

struct Model {
    // Powers a board up. A memory's read register, which has no initial value, starts at random.
    void* (*create)(int seed);
    void (*destroy)(void* board);
    // One whole cycle of one clock.
    void (*cycle)(void* board, int clock, const Inputs* in, Outputs* out);
    // The same of a PHY's clock. It takes the pins at the rising edge, and above those at the falling.
    // It gives those of the cycle before, in the same form.
    unsigned (*phy_cycle)(void* board, int phy, unsigned received);
    // The ports `stimulus` and `probe`. Those of a design that has none are empty.
    void (*ports)(void* board, Bytes* stimulus, Bytes* probe);
};
