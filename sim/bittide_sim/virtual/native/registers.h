// The registers of a translated design, and what tells a sleeping group of them to wake.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

// A bit for each of 16 bytes that differs.
inline uint64_t differences(const char* a, const char* b) {
#ifdef __SSE2__
    return 0xFFFF ^ _mm_movemask_epi8(_mm_cmpeq_epi8(*(const __m128i*)a, *(const __m128i*)b));
#else
    constexpr uint64_t LOW = 0x7F7F7F7F7F7F7F7F, GATHER = 0x0102040810204080;
    uint64_t x[2], y[2], bits = 0;
    memcpy(x, a, 16);
    memcpy(y, b, 16);
    for (int half = 0; half < 2; half++) {
        // The sum carries into a byte's top bit, and the product moves all those to the top byte.
        uint64_t apart = x[half] ^ y[half], tops = ((apart & LOW) + LOW | apart) & ~LOW;
        bits |= (tops >> 7) * GATHER >> 56 << 8 * half;
    }
    return bits;
#endif
}

// Between edges `next` equals `now`, so a register that keeps its value needs no code.
template <class Values>
struct Registers {
    struct alignas(64) Padded : Values {};
    static constexpr size_t WORDS = sizeof(Padded) / 64;

    Padded now, next;
    uint64_t changed[WORDS] = {};  // a bit for each byte, at the last edge

    // `written` has a bit for each 64 bytes that may differ. Those 4,096 bytes apart share a bit.
    void take_next(uint64_t written) {
        memset(changed, 0, sizeof changed);
        for (; written; written &= written - 1)
            for (size_t word = __builtin_ctzll(written); word < WORDS; word += 64) {
                char* to = reinterpret_cast<char*>(&now) + 64 * word;
                char* from = reinterpret_cast<char*>(&next) + 64 * word;
                changed[word] = differences(to, from) | differences(to + 16, from + 16) << 16 |
                                differences(to + 32, from + 32) << 32 | differences(to + 48, from + 48) << 48;
                memcpy(to, from, 64);
            }
    }
};

template <int words>
struct Sleeper {
    uint64_t restless = true;
    uint64_t read[words ? words : 1] = {};
};
