// A clock, and the way to the model of whatever steers it. Those models are in ../oscillators.
#pragma once

// Called whenever the steering pins change. It gives the clock's frequency as a multiple of its
// unsteered one, and seconds by which its edges now come later. It returns 0 to stop the run.
using Steer = int (*)(double now, unsigned pins, double* rate, double* delay);

struct ClockSpec {
    double hertz;
    Steer steer;  // null for a fixed clock
};

class Clock {
public:
    double next;

    Clock(const ClockSpec& spec, double first) : next(first), spec_(spec), anchor_(first) { retune(0); }

    // Counting from an anchor keeps rounding errors from adding up to a frequency error.
    void advance() { next = anchor_ + ++count_ * period_; }

    void retune(double crystal_error) {
        error_ = crystal_error;
        anchor_ = next;
        count_ = 0;
        period_ = 1 / (spec_.hertz * (1 + error_) * rate_);
    }

    void power_up(double first) {
        next = first;
        rate_ = 1;
        pins_ = 0;
        retune(error_);
    }

    // Takes the steering pins. False if the model refuses them.
    bool steer(double now, unsigned pins) {
        if (pins == pins_ || !spec_.steer) return true;
        double rate = rate_, delay = 0;
        if (!spec_.steer(now, pins_ = pins, &rate, &delay)) return false;
        anchor_ += delay / (1 + error_);
        next += delay / (1 + error_);
        if (rate != rate_) {
            rate_ = rate;
            retune(error_);
        }
        return true;
    }

private:
    ClockSpec spec_;
    double anchor_, count_ = 0, period_ = 0, error_ = 0, rate_ = 1;
    unsigned pins_ = 0;
};
