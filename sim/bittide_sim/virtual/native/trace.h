// The recent values of one board's probe, for a waveform.
#pragma once

#include <algorithm>
#include <cmath>
#include <deque>
#include <string>

class Trace {
public:
    struct Change {
        double time;
        std::string value;  // empty while the board is off
    };

    // Keeps the changes from `start` to `stop`, and those of the last `length` seconds.
    void begin(double start, double stop, double length) {
        start_ = start, stop_ = stop, length_ = length;
        changes.clear();
        fresh_ = true;
    }

    bool wants(double now) const { return now <= stop_; }

    void note(double now, std::string_view value) {
        if (!fresh_ && value == latest_) return;
        changes.push_back({now, latest_ = value});
        fresh_ = false;
        // One change from before the window stays, which says how that begins.
        double horizon = std::min(start_, now - length_);
        while (changes.size() > 1 && changes[1].time <= horizon) changes.pop_front();
    }

    std::deque<Change> changes;

private:
    double start_ = 0, stop_ = -INFINITY, length_ = 0;
    std::string latest_;
    bool fresh_ = true;
};
