// What a translated design computes with. Each function gives what Amaranth's operator does.
#pragma once

#include <cstdint>

using Word = uint64_t;
using Wide = unsigned __int128;

#define INLINE inline __attribute__((always_inline))

INLINE constexpr Wide wide(Word high, Word low) { return Wide(high) << 64 | low; }

// `x` is `width` bits of two's complement.
INLINE int64_t with_sign(Word x, int width) { return width ? int64_t(x << (64 - width)) >> (64 - width) : 0; }
INLINE __int128 with_sign(Wide x, int width) { return __int128(x << (128 - width)) >> (128 - width); }

INLINE Word parity(Word x) { return __builtin_parityll(x); }
INLINE Word parity(Wide x) { return parity(Word(x) ^ Word(x >> 64)); }

template <class T, class Count>
INLINE T shift_left(T x, Count count) {
    return count < 8 * sizeof x ? x << count : 0;
}

template <class T, class Count>
INLINE T shift_right(T x, Count count) {
    return count < 8 * sizeof x ? x >> count : x < 0 ? -1 : 0;
}

// Both round down, and give 0 for a divisor of 0. The most negative number over -1 would trap.
template <class T>
INLINE T modulo(T a, T b) {
    if (b == 0 || (b < 0 && b == T(-1))) return 0;
    T rest = a % b;
    return rest && (rest < 0) != (b < 0) ? rest + b : rest;
}

template <class T>
INLINE T quotient(T a, T b) {
    if (b == 0) return 0;
    if (b < 0 && b == T(-1)) return -Wide(a);
    return a / b - (a % b && (a < 0) != (b < 0));
}

template <class T, unsigned long depth>
INLINE T read(const T (&memory)[depth], Word address) {
    return address < depth ? memory[address] : 0;
}

template <class T, unsigned long depth>
INLINE void write(T (&memory)[depth], T mask, Word address, T data) {
    if (mask && address < depth) memory[address] = (memory[address] & ~mask) | (data & mask);
}
