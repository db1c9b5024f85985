/* The saved state, as little-endian 32-bit words:
 * the format, the model's identity (two words), settling_s, the values, and the CRC-32 of all those. */
#include "soc_record.h"

#define FORMAT 0x31434F53u /* reads "SOC1" in a dump */

enum { FORMAT_AT, IDENTITY_HIGH_AT, IDENTITY_LOW_AT, SETTLING_AT, VALUES_AT };
enum { CHECKSUM_AT = VALUES_AT + SOC_STATE_VALUES };

void soc_save(const soc_state *s, uint_least8_t record[SOC_RECORD_BYTES])
{
    put(record, FORMAT_AT, FORMAT);
    put(record, IDENTITY_HIGH_AT, SOC_MODEL_ID_HIGH);
    put(record, IDENTITY_LOW_AT, SOC_MODEL_ID_LOW);
    put(record, SETTLING_AT, s->settling_s);
    for (int n = 0; n < SOC_STATE_VALUES; n++) {
        put_float(record, VALUES_AT + n, s->values[n]);
    }
    put(record, CHECKSUM_AT, checksum(record, CHECKSUM_AT));
}

soc_restore_result soc_restore(soc_state *s, const uint_least8_t *record, size_t size)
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
    if (size < SOC_RECORD_BYTES || get(record, CHECKSUM_AT) != checksum(record, CHECKSUM_AT)) {
        return SOC_RECORD_DAMAGED;
    }
    s->settling_s = get(record, SETTLING_AT);
    for (int n = 0; n < SOC_STATE_VALUES; n++) {
        s->values[n] = get_float(record, VALUES_AT + n);
    }
    return SOC_RESTORED;
}
