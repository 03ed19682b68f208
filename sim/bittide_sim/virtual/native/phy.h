// A gigabit PHY as its RGMII pins show it, and the cable to its partner.
#pragma once

#include <algorithm>
#include <cmath>
#include <deque>
#include <random>
#include <string>

#include "clock.h"
#include "model.h"
#include "phy_registers.h"

struct PatchCable {
    double latency;      // seconds, of the cable alone
    double negotiation;  // seconds until the link is up
    double damage;       // the share of packets that do not arrive whole
    int wander;          // cycles by which a packet may be later than another
    int master;          // 0 or 1 for that end, or -1 to draw it anew in each negotiation
    double phys;         // seconds, of the two PHYs together
    int spread;          // cycles that they may take beyond that, drawn for each direction of each link
    double asymmetry;    // seconds by which the way to the partner is longer than the way back
};

class Phy {
public:
    Clock clock{{RESTING_HZ, nullptr}};  // RXC
    double last_edge = 0;                // of that clock
    long sent = 0, damaged = 0;          // packets
    std::deque<std::string> to_switch;   // the latest whole packets that a gigabit switch has had

    Phy(const PhySpec& spec, std::mt19937_64& random)
        : spec_(spec), registers_(spec), random_(random), error_(between(-50e-6, 50e-6)) {}

    void power(double now, bool on) {
        powered_ = on;
        in_reset_ = mdc_ = false;
        registers_ = PhyRegisters(spec_);
        if (on) clock.start(POWERED_UP, now, now + between(0, 1 / RESTING_HZ));
        else clock.power_down();
        negotiate(now);
    }

    void manage(double now, unsigned pins) {
        bool reset = !(pins & 1), mdc = pins & 2, rose = mdc && !mdc_;
        mdc_ = mdc;
        if (reset != in_reset_) {
            in_reset_ = reset;
            registers_ = PhyRegisters(spec_);
            negotiate(now);
        } else if (rose && !reset && registers_.shift(pins & 4)) {
            negotiate(now);
        }
    }

    // With no partner, the cable leads to a switch that runs at so many Mb/s, or with 0 nowhere.
    void plug(double now, Phy* partner, const PatchCable& cable, int switch_speed = 0) {
        unplug(now);
        if (partner) {
            partner->unplug(now);
            partner->partner_ = this;
            partner->cable_ = cable;
            partner->cable_.latency -= cable.asymmetry;
            if (cable.master >= 0) partner->cable_.master = !cable.master;
        }
        partner_ = partner;
        cable_ = cable;
        switch_speed_ = switch_speed;
        negotiate(now);
    }

    // Changes the share of packets that the cable damages, both ways, while the link stays up.
    void spoil(double share) {
        cable_.damage = share;
        if (partner_) partner_->cable_.damage = share;
    }

    // What its receive pins hold in this cycle: the rising edge's half, and above it the other.
    unsigned receive(double now) {
        if (now >= up_at_) come_up();
        if (incoming_.empty() || (incoming_.front().first && (receiving_ || incoming_.front().time > now))) {
            receiving_ = false;
            unsigned status = !speed_ ? 0 : speed_ == 1000 ? 0b1101 : speed_ == 100 ? 0b1011 : 0b1001;
            return registers_.in_band_status * (status | status << RGMII_BITS);
        }
        Byte byte = incoming_.front();
        incoming_.pop_front();
        receiving_ = true;
        if (byte.unframed) return FALSE_CARRIER;
        return (byte.value & 15) | CONTROL | ((byte.value >> 4) | CONTROL * !byte.error) << RGMII_BITS;
    }

    // Takes what its transmit pins held in the cycle that began at `now`, in the same form.
    void transmit(double now, unsigned pins) {
        unsigned rising = pins, falling = pins >> RGMII_BITS;
        bool clocked = rising & TX_CLOCK && !(falling & TX_CLOCK);
        if (!clocked || !(rising & CONTROL)) {
            // The place was drawn by the length of the packet before, and this one is shorter.
            if (place_ && place_ <= spoilt_place_ && partner_ && !partner_->incoming_.empty())
                partner_->incoming_.back().value ^= 1;
            if (place_) length_ = std::max(place_, SHORTEST);  // a reset may cut one off in its preamble
            if (!leaving_.empty()) to_switch.push_back(std::move(leaving_));
            if (to_switch.size() > KEPT) to_switch.pop_front();
            leaving_.clear();
            place_ = 0;
            return;
        }
        if (!place_) begin_packet(now);
        Byte byte{arrival_, uint8_t((rising & 15) | (falling & 15) << 4), !(falling & CONTROL), !place_, unframed_};
        if (place_++ == spoilt_place_) {
            if (random_() % 2) byte.value ^= 1 << random_() % 8;
            else byte.error = true;
        }
        if (!partner_ && speed_ == 1000 && place_ > PREAMBLE) leaving_.push_back(byte.value);
        if (carried_ && speed_ && partner_ && partner_->speed_) partner_->incoming_.push_back(byte);
    }

private:
    static constexpr double RESTING_HZ = 25e6, BYTE_TIME = 8e-9;
    static constexpr double WAKING = 16.5e-6;   // what Energy Efficient Ethernet adds
    static constexpr int SHORTEST = 72;         // bytes of a whole packet, with its preamble
    static constexpr int PREAMBLE = 8;
    static constexpr size_t KEPT = 4096;
    static constexpr unsigned CONTROL = 1 << 4, TX_CLOCK = 1 << 5;
    static constexpr unsigned FALSE_CARRIER = 0xE | CONTROL << RGMII_BITS;

    struct Byte {
        double time;
        uint8_t value;
        bool error, first, unframed;
    };

    double between(double low, double high) { return std::uniform_real_distribution<double>(low, high)(random_); }
    bool awake() const { return powered_ && !in_reset_ && registers_.pulses_in_time(); }

    void unplug(double now) {
        if (partner_) {
            partner_->partner_ = nullptr;
            partner_->negotiate(now);
        }
        partner_ = nullptr;
    }

    void go_down() {
        speed_ = 0;
        up_at_ = INFINITY;
        incoming_.clear();
        clock.retune(error_);
    }

    // Both directions run on the master's crystal. The two ends do not come up at one instant.
    void negotiate(double now) {
        go_down();
        if (partner_) partner_->go_down();
        if (!awake() || !(partner_ ? partner_->awake() : switch_speed_)) return;
        bool leads = !partner_ || (cable_.master < 0 ? random_() % 2 : !cable_.master);
        double done = now + cable_.negotiation * between(0.8, 1.2);
        for (Phy* end : {this, partner_}) {
            if (!end) continue;
            end->up_at_ = done + between(0, 5e-6);
            end->link_error_ = leads ? error_ : partner_->error_;
            end->eee_ = partner_ && registers_.offers_eee && partner_->registers_.offers_eee;
        }
    }

    void come_up() {
        up_at_ = INFINITY;
        speed_ = partner_ ? 1000 : switch_speed_;
        double hertz = speed_ == 1000 ? 125e6 : speed_ == 100 ? 25e6 : 2.5e6;
        clock.retune(hertz / RESTING_HZ * (1 + link_error_) - 1);
        latency_ = cable_.latency + cable_.phys + random_() % (cable_.spread + 1) * BYTE_TIME;
    }

    void begin_packet(double now) {
        sent++;
        double asleep = WAKING * (eee_ || registers_.autogreeen);
        arrival_ = now + latency_ + asleep + random_() % (cable_.wander + 1) * BYTE_TIME;
        carried_ = speed_ && partner_ && partner_->speed_ && partner_->registers_.rgmii_delays;
        spoilt_place_ = -1;
        unframed_ = false;
        if (!carried_ || between(0, 1) >= cable_.damage) return;
        damaged++;
        if (random_() % 3) spoilt_place_ = 7 + random_() % (length_ - 7);  // from the start of frame on
        else unframed_ = true;  // its start is lost, so the far PHY shows only a false carrier
    }

    PhySpec spec_;
    PhyRegisters registers_;
    std::mt19937_64& random_;
    double error_, link_error_ = 0, up_at_ = INFINITY, latency_ = 0, arrival_ = 0;
    Phy* partner_ = nullptr;
    PatchCable cable_{};
    int switch_speed_ = 0, speed_ = 0, place_ = 0, length_ = SHORTEST, spoilt_place_ = -1;
    bool powered_ = false, in_reset_ = false, mdc_ = false, eee_ = false, carried_ = false, receiving_ = false;
    bool unframed_ = false;
    std::deque<Byte> incoming_;
    std::string leaving_;
};
