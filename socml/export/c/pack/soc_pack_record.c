/* A pack's saved state, as little-endian 32-bit words: the format, the number of cells, the median cell's own
 * record, the shared values, each cell's values, any of the gauge, and the CRC-32 of all those. */
#include "soc_pack.h"
#include "soc_record.h"

#define FORMAT 0x314B4150u /* reads "PAK1" in a dump */

enum { FORMAT_AT, COUNT_AT, MEDIAN_AT };
enum { SHARED_AT = MEDIAN_AT + (int)SOC_RECORD_BYTES / 4, CELLS_AT = SHARED_AT + SHARED_END };
enum { GAUGE_AT = CELLS_AT + SOC_PACK_CELLS * DELTA_END, CHECKSUM_AT = GAUGE_AT + SOC_PACK_GAUGE_VALUES };

void soc_pack_save(const soc_pack *pack, uint_least8_t record[SOC_PACK_RECORD_BYTES])
{
    put(record, FORMAT_AT, FORMAT);
    put(record, COUNT_AT, SOC_PACK_CELLS);
    soc_save(&pack->median, &record[4 * MEDIAN_AT]);
    for (int n = 0; n < SHARED_END; n++) {
        put_float(record, SHARED_AT + n, pack->shared[n]);
    }
    for (int n = 0; n < GAUGE_AT - CELLS_AT; n++) {
        put_float(record, CELLS_AT + n, pack->cells[n / DELTA_END][n % DELTA_END]);
    }
#if SOC_HAS_GAUGE
    for (int n = 0; n < SOC_PACK_GAUGE_VALUES; n++) {
        put_float(record, GAUGE_AT + n, pack->gauge[n]);
    }
#endif
    put(record, CHECKSUM_AT, checksum(record, CHECKSUM_AT));
}

static soc_restore_result restore_median(soc_state *median, const uint_least8_t *record, size_t size)
{
    if (size < 4u * (size_t)MEDIAN_AT || (get(record, FORMAT_AT) << 8) != (FORMAT << 8)) {
        return SOC_RECORD_DAMAGED;
    }
    /* Before the checksum, because another pack's record has it in another place. */
    if (get(record, FORMAT_AT) != FORMAT || get(record, COUNT_AT) != (uint32_t)SOC_PACK_CELLS) {
        return SOC_RECORD_FOREIGN;
    }
    return soc_restore(median, &record[4 * MEDIAN_AT], size - 4u * (size_t)MEDIAN_AT);
}

soc_restore_result soc_pack_restore(soc_pack *pack, const uint_least8_t *record, size_t size)
{
    soc_restore_result result = restore_median(&pack->median, record, size);
    if (result == SOC_RESTORED &&
        (size < SOC_PACK_RECORD_BYTES || get(record, CHECKSUM_AT) != checksum(record, CHECKSUM_AT))) {
        result = SOC_RECORD_DAMAGED;
    }
    if (result != SOC_RESTORED) {
        soc_pack_init(pack);
        return result;
    }
    for (int n = 0; n < SHARED_END; n++) {
        pack->shared[n] = get_float(record, SHARED_AT + n);
    }
    for (int n = 0; n < GAUGE_AT - CELLS_AT; n++) {
        pack->cells[n / DELTA_END][n % DELTA_END] = get_float(record, CELLS_AT + n);
    }
#if SOC_HAS_GAUGE
    for (int n = 0; n < SOC_PACK_GAUGE_VALUES; n++) {
        pack->gauge[n] = get_float(record, GAUGE_AT + n);
    }
#endif
    return SOC_RESTORED;
}
