/* The saved state, as little-endian 32-bit words:
 * the format, the model's identity (two words), settling_s, the values, and the CRC-32 of all those. */
#include "soc_kernel.h"

#define FORMAT 0x31434F53u /* reads "SOC1" in a dump */

enum { FORMAT_AT, IDENTITY_HIGH_AT, IDENTITY_LOW_AT, SETTLING_AT, VALUES_AT };
enum { CHECKSUM_AT = VALUES_AT + SOC_STATE_VALUES };

/* C99 allows a float's bits to be read through a union. */
typedef union {
    float value;
    uint32_t bits;
} word;

static void put(uint8_t *record, int at, uint32_t bits)
{
    for (int n = 0; n < 4; n++) {
        record[4 * at + n] = (uint8_t)((bits >> (8 * n)) & 0xFFu);
    }
}

static uint32_t get(const uint8_t *record, int at)
{
    uint32_t bits = 0u;
    for (int n = 0; n < 4; n++) {
        bits |= (uint32_t)record[4 * at + n] << (8 * n);
    }
    return bits;
}

/* The CRC-32 of IEEE 802.3, bit by bit: it runs rarely, and a table would cost 1 kB. */
static uint32_t checksum(const uint8_t *record)
{
    uint32_t crc = 0xFFFFFFFFu;
    for (int n = 0; n < 4 * CHECKSUM_AT; n++) {
        crc ^= record[n];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ ((crc & 1u) != 0u ? 0xEDB88320u : 0u);
        }
    }
    return ~crc;
}

void soc_save(const soc_state *s, uint8_t record[SOC_RECORD_BYTES])
{
    put(record, FORMAT_AT, FORMAT);
    put(record, IDENTITY_HIGH_AT, SOC_MODEL_ID_HIGH);
    put(record, IDENTITY_LOW_AT, SOC_MODEL_ID_LOW);
    put(record, SETTLING_AT, s->settling_s);
    for (int n = 0; n < SOC_STATE_VALUES; n++) {
        word stored;
        stored.value = s->values[n];
        put(record, VALUES_AT + n, stored.bits);
    }
    put(record, CHECKSUM_AT, checksum(record));
}

soc_restore_result soc_restore(soc_state *s, const uint8_t *record, size_t size)
{
    soc_init(s);
    if (size < 4u * (size_t)VALUES_AT || (get(record, FORMAT_AT) << 8) != (FORMAT << 8)) {
        return SOC_RECORD_DAMAGED;
    }
    /* Before the checksum, because another model's record has it in another place. */
    if (get(record, FORMAT_AT) != FORMAT || get(record, IDENTITY_HIGH_AT) != SOC_MODEL_ID_HIGH ||
        get(record, IDENTITY_LOW_AT) != SOC_MODEL_ID_LOW) {
        return SOC_RECORD_FOREIGN;
    }
    if (size < SOC_RECORD_BYTES || get(record, CHECKSUM_AT) != checksum(record)) {
        return SOC_RECORD_DAMAGED;
    }
    s->settling_s = get(record, SETTLING_AT);
    for (int n = 0; n < SOC_STATE_VALUES; n++) {
        word stored;
        stored.bits = get(record, VALUES_AT + n);
        s->values[n] = stored.value;
    }
    return SOC_RESTORED;
}
