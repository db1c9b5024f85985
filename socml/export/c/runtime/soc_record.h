/* Private to the library: the little-endian 32-bit words of a saved state. */
#ifndef SOC_RECORD_H
#define SOC_RECORD_H

#include "soc_kernel.h"

/* C99 allows a float's bits to be read through a union. */
typedef union {
    float value;
    uint32_t bits;
} word;

static inline void put(uint_least8_t *record, int at, uint32_t bits)
{
    for (int n = 0; n < 4; n++) {
        record[4 * at + n] = (uint_least8_t)((bits >> (8 * n)) & 0xFFu);
    }
}

static inline uint32_t get(const uint_least8_t *record, int at)
{
    uint32_t bits = 0u;
    for (int n = 0; n < 4; n++) {
        bits |= ((uint32_t)record[4 * at + n] & 0xFFu) << (8 * n);
    }
    return bits;
}

static inline void put_float(uint_least8_t *record, int at, float value)
{
    word stored;
    stored.value = value;
    put(record, at, stored.bits);
}

static inline float get_float(const uint_least8_t *record, int at)
{
    word stored;
    stored.bits = get(record, at);
    return stored.value;
}

/* The CRC-32 of IEEE 802.3, bit by bit: it runs rarely, and a table would cost 1 kB. */
static inline uint32_t checksum(const uint_least8_t *record, int words)
{
    uint32_t crc = 0xFFFFFFFFu;
    for (int n = 0; n < 4 * words; n++) {
        crc ^= (uint32_t)record[n] & 0xFFu;
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ ((crc & 1u) != 0u ? 0xEDB88320u : 0u);
        }
    }
    return ~crc;
}

#endif
