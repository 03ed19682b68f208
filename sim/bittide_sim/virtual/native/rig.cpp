// The bench that virtual boards sit on: it gives each its clocks, and joins their pins to cables
// and serial ports. It touches nothing but pins, and the user's logic.
// rig.py is its other half.
#include <algorithm>
#include <list>
#include <memory>
#include <random>
#include <vector>

#include "cable.h"
#include "clock.h"
#include "model.h"
#include "phy.h"
#include "serial_port.h"
#include "trace.h"

namespace {

constexpr size_t KEPT_PULSES = 4096;

struct Board {
    const Model* model;
    SerialPort serial;
    void* instance = nullptr;
    std::vector<Clock> clocks;
    std::deque<Phy> phys;
    std::vector<Cable*> incoming, outgoing;
    std::deque<double> pulses;  // when the latest began
    Inputs in;
    Outputs out;
    uint64_t wires = ~0ull, noise = 0;
    Bytes stimulus, probe;
    std::string driven;  // it outlasts the power
    Trace trace;

    void stimulate() { std::copy_n(driven.data(), std::min(driven.size(), stimulus.size), stimulus.first); }
    void observe(double now) {
        if (trace.wants(now)) trace.note(now, {probe.first, probe.size});
    }

    Board(const Model* model, double baud) : model(model), serial(baud) {}
    ~Board() {
        if (instance) model->destroy(instance);
    }
};

struct Rig {
    std::vector<std::unique_ptr<Board>> boards;
    std::list<Cable> cables;
    std::mt19937_64 random;
    double now = 0;
    Trace::Change taken;
    std::string packet;

    void drive(Board& board) {
        for (Cable* cable : board.outgoing)
            cable->drive(now, board.out.cables >> WIRES * cable->from_port & ALL_WIRES, random);
    }

    bool cycle(Board& board, int index) {
        Clock& clock = board.clocks[index];
        now = clock.next;
        clock.advance();
        for (Cable* cable : board.incoming) {
            if (cable->next_arrival >= now) continue;
            int shift = WIRES * cable->to_port;
            board.wires = (board.wires & ~(uint64_t{ALL_WIRES} << shift)) | uint64_t{cable->arrive(now)} << shift;
        }
        board.in.cables = board.wires ^ board.noise;
        if (index == 0) board.in.uart = board.serial.step(now, board.out.uart);

        uint64_t before = board.out.cables;
        uint32_t steered = board.out.steer;
        uint8_t managed = board.out.management, pulsing = board.out.pulse;
        board.model->cycle(board.instance, index, &board.in, &board.out);
        board.observe(now);
        if (board.out.cables != before) drive(board);
        if (board.out.pulse > pulsing) {
            board.pulses.push_back(now);
            if (board.pulses.size() > KEPT_PULSES) board.pulses.pop_front();
        }
        if (board.out.management != managed)
            for (Phy& phy : board.phys) phy.manage(now, board.out.management);
        return board.out.steer == steered || steer(board);
    }

    void phy_cycle(Board& board, int index) {
        Phy& phy = board.phys[index];
        now = phy.clock.next;
        phy.clock.advance();
        phy.transmit(phy.last_edge, board.model->phy_cycle(board.instance, index, phy.receive(now)));
        phy.last_edge = now;
    }

    bool steer(Board& board) {
        board.in.pulled = 0;
        for (int node = 0; node + 1 < int(board.clocks.size()); node++) {
            Clock& clock = board.clocks[1 + node];
            if (!clock.steer(now, board.out.steer >> STEERING * node & (1 << STEERING) - 1)) return false;
            board.in.pulled |= clock.pulled << STEERING * node;
        }
        return true;
    }
};

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

Rig* rig_create(int seed) {
    auto* rig = new Rig;
    rig->random.seed(seed);
    return rig;
}

void rig_destroy(Rig* rig) { delete rig; }

void rig_add_board(Rig* rig, const Model* model, double baud, const ClockSpec* clocks, int count) {
    auto& board = rig->boards.emplace_back(std::make_unique<Board>(model, baud));
    for (int i = 0; i < count; i++) board->clocks.emplace_back(clocks[i]);
}

void rig_add_phy(Rig* rig, int board, const PhySpec* spec) { rig->boards[board]->phys.emplace_back(*spec, rig->random); }

void rig_power(Rig* rig, int index, int on, int reload) {
    Board& board = *rig->boards[index];
    if (board.instance) board.model->destroy(board.instance);
    board.instance = on ? board.model->create(1 + rig->random() % 1000000) : nullptr;
    board.out = Outputs();
    board.stimulus = board.probe = Bytes();
    if (on) board.model->ports(board.instance, &board.stimulus, &board.probe);
    board.stimulate();
    if (!on) board.observe(rig->now);  // A new instance has no levels until its first edge.
    rig->drive(board);
    std::uniform_real_distribution<double> phase(0, 100e-9);
    for (Clock& clock : board.clocks) {
        if (on) clock.start(reload ? RELOADED : POWERED_UP, rig->now, rig->now + phase(rig->random));
        else clock.power_down();
    }
    for (Phy& phy : board.phys) {
        if (reload) phy.manage(rig->now, board.out.management);
        else phy.power(rig->now, on);
    }
    if (on) rig->steer(board);
}

void rig_retune(Rig* rig, int board, double error, int first) {
    auto& clocks = rig->boards[board]->clocks;
    for (int c = first; c < int(clocks.size()); c++) clocks[c].retune(error);
}

void rig_unplug(Rig* rig, int to_board, int to_port) {
    auto ends_here = [&](Cable& cable) { return cable.to_board == to_board && cable.to_port == to_port; };
    for (auto& board : rig->boards)
        for (auto* list : {&board->incoming, &board->outgoing})
            list->erase(std::remove_if(list->begin(), list->end(), [&](Cable* each) { return ends_here(*each); }),
                        list->end());
    rig->cables.remove_if(ends_here);
    rig->boards[to_board]->wires |= uint64_t{ALL_WIRES} << WIRES * to_port;
}

void rig_plug(Rig* rig, int from_board, int from_port, int to_board, int to_port, const double* delays,
              int wires, double jitter) {
    rig_unplug(rig, to_board, to_port);
    Cable* cable = &rig->cables.emplace_back(from_board, from_port, to_board, to_port, delays, wires, jitter);
    rig->boards[from_board]->outgoing.push_back(cable);
    rig->boards[to_board]->incoming.push_back(cable);
    rig->drive(*rig->boards[from_board]);
}

void rig_patch(Rig* rig, int board, int phy, int to_board, int to_phy, const PatchCable* cable, int switch_speed) {
    Phy* partner = to_board < 0 ? nullptr : &rig->boards[to_board]->phys[to_phy];
    rig->boards[board]->phys[phy].plug(rig->now, partner, *cable, switch_speed);
}

void rig_spoil(Rig* rig, int board, int phy, double share) { rig->boards[board]->phys[phy].spoil(share); }

long rig_packets(Rig* rig, int board, int index, int damaged) {
    Phy& phy = rig->boards[board]->phys[index];
    return damaged ? phy.damaged : phy.sent;
}

// Points at the oldest packet that has gone to a switch, and gives its size. -1 if there is none.
int rig_take_packet(Rig* rig, int board, int phy, const char** bytes) {
    auto& packets = rig->boards[board]->phys[phy].to_switch;
    if (packets.empty()) return -1;
    rig->packet = std::move(packets.front());
    packets.pop_front();
    *bytes = rig->packet.data();
    return rig->packet.size();
}

void rig_invert(Rig* rig, int board, uint64_t wires) { rig->boards[board]->noise = wires; }
void rig_attach(Rig* rig, int board, int fd) { rig->boards[board]->serial.fd = fd; }
int rig_leds(Rig* rig, int board) { return rig->boards[board]->out.leds; }
double rig_take_pulse(Rig* rig, int board) {
    auto& pulses = rig->boards[board]->pulses;
    if (pulses.empty()) return -1;
    double time = pulses.front();
    pulses.pop_front();
    return time;
}

void rig_drive(Rig* rig, int index, const char* bytes, int size) {
    Board& board = *rig->boards[index];
    board.driven.assign(bytes, size);
    board.driven.resize((size + 7) / 8 * 8);  // a port is rounded up to whole words
    board.stimulate();
}

// Points at the bytes of the probe, and gives their number.
int rig_probe(Rig* rig, int board, const char** bytes) {
    *bytes = rig->boards[board]->probe.first;
    return rig->boards[board]->probe.size;
}

void rig_trace(Rig* rig, int board, double start, double stop, double length) {
    rig->boards[board]->trace.begin(start, stop, length);
    rig->boards[board]->observe(rig->now);
}

// The same for the oldest change that is traced, which is then forgotten. -1 if there is none.
int rig_take_change(Rig* rig, int board, const char** bytes, double* time) {
    auto& changes = rig->boards[board]->trace.changes;
    if (changes.empty()) return -1;
    rig->taken = std::move(changes.front());
    changes.pop_front();
    *bytes = rig->taken.value.data(), *time = rig->taken.time;
    return rig->taken.value.size();
}

double rig_time(Rig* rig) { return rig->now; }

// Runs every clock edge before `until`, in order. Stops early if an oscillator's model asks.
void rig_run(Rig* rig, double until) {
    struct Source { const double* next; Board* board; int clock; bool of_phy; };
    std::vector<Source> sources;
    for (int b = 0; b < int(rig->boards.size()); b++) {
        Board* board = rig->boards[b].get();
        for (int c = 0; c < int(board->clocks.size()); c++) sources.push_back({&board->clocks[c].next, board, c, false});
        for (int p = 0; p < int(board->phys.size()); p++) sources.push_back({&board->phys[p].clock.next, board, p, true});
    }
    while (!sources.empty()) {
        const Source& first = *std::min_element(
            sources.begin(), sources.end(), [](const Source& a, const Source& b) { return *a.next < *b.next; });
        if (*first.next >= until) break;
        if (first.of_phy) rig->phy_cycle(*first.board, first.clock);
        else if (!rig->cycle(*first.board, first.clock)) return;
    }
    rig->now = std::max(rig->now, until);
}
}
#pragma GCC visibility pop
