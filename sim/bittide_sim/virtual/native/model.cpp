// Drives the pins of one design: the class Vtop, which Verilator has made.
#include "model.h"

#include "Vtop.h"

namespace {

// The RGMII pins of one PHY, and the halves of its latest cycle.
struct PhyPins {
    uint8_t *clock, *rx, *tx;
    uint8_t second_received = 0, first_sent = 0;

    void fall() {
        *clock = 0;
        *rx = second_received;
    }
};

// Each evaluation has a fixed cost, so a PHY's clock falls in the next one that is needed anyway.
struct Board {
    VerilatedContext context;
    Vtop* top;
    uint8_t* clocks[MAX_CLOCKS];
    PhyPins phys[MAX_PHYS];

    explicit Board(int seed) {
        context.threads(1);
        context.randReset(2);
        context.randSeed(seed);
        top = new Vtop(&context);
    }

    ~Board() {
        Verilated::threadContextp(&context);
        delete top;
    }
};

void* create(int seed) {
    auto* board = new Board(seed);
    Vtop* top = board->top;
    uint8_t* clocks[] = {&top->clock0, &top->clock1, &top->clock2, &top->clock3, &top->clock4};
    for (int i = 0; i < MAX_CLOCKS; i++) *(board->clocks[i] = clocks[i]) = 0;
    board->phys[0] = {&top->phy0_clock, &top->phy0_rx, &top->phy0_tx};
    board->phys[1] = {&top->phy1_clock, &top->phy1_rx, &top->phy1_tx};
    for (PhyPins& phy : board->phys) phy.fall();
    top->uart_rx = 1;
    top->cable_in = ~0ull;
    top->pulled = 0;
    top->eval_step();
    return board;
}

void destroy(void* board) { delete static_cast<Board*>(board); }

void cycle(void* handle, int clock, const Inputs* in, Outputs* out) {
    auto* board = static_cast<Board*>(handle);
    Vtop* top = board->top;
    top->uart_rx = in->uart;
    top->cable_in = in->cables;
    top->pulled = in->pulled;
    for (PhyPins& phy : board->phys) phy.fall();
    *board->clocks[clock] = 1;
    top->eval_step();
    *board->clocks[clock] = 0;
    top->eval_step();
    *out = {top->cable_out, top->uart_tx, top->leds, top->steer, top->management, top->pulse};
}

unsigned phy_cycle(void* handle, int index, unsigned received) {
    auto* board = static_cast<Board*>(handle);
    PhyPins& phy = board->phys[index];
    bool high = *phy.clock;
    for (PhyPins& each : board->phys) each.fall();
    if (high) board->top->eval_step();
    unsigned sent = phy.first_sent | *phy.tx << RGMII_BITS;

    *phy.clock = 1;
    *phy.rx = received & 31;
    board->top->eval_step();
    phy.first_sent = *phy.tx;
    phy.second_received = received >> RGMII_BITS & 31;
    return sent;
}

template <class Top>
auto find_ports(Top* top, Bytes* stimulus, Bytes* probe) -> decltype(top->probe, void()) {
    *stimulus = {reinterpret_cast<char*>(&top->stimulus), sizeof top->stimulus};
    *probe = {reinterpret_cast<char*>(&top->probe), sizeof top->probe};
}

void find_ports(...) {}

void ports(void* board, Bytes* stimulus, Bytes* probe) { find_ports(static_cast<Board*>(board)->top, stimulus, probe); }

}  // namespace

extern "C" {
__attribute__((visibility("default"))) Model bittide_model = {create, destroy, cycle, phy_cycle, ports};
}
