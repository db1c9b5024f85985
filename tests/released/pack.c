/* Firmware that uses every name in soc_pack.h. Later headers must compile it as it is.
 *
 *   pack save RECORD      starts from a guess, and writes its state at the end
 *   pack restore RECORD   continues from that state
 *
 * It reads a line a second: the seconds asleep, the current, and then the cells' voltages, temperatures and
 * balancing currents. It prints the pack's output, and then each cell's.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "soc_pack.h"

#define REQUIRE(condition) ((condition) ? (void)0 : (fprintf(stderr, "not true: %s\n", #condition), exit(1)))

static soc_pack pack;
static uint8_t record[SOC_PACK_RECORD_BYTES];

static void check_interface(void)
{
    REQUIRE(SOC_FLAG_CELL_REJECTED == 0x10u);
    REQUIRE(sizeof pack.median == sizeof(soc_state));
    REQUIRE(sizeof pack.shared == SOC_PACK_SHARED_VALUES * sizeof(float));
    REQUIRE(sizeof pack.cells == SOC_PACK_CELLS * SOC_PACK_CELL_VALUES * sizeof(float));

    soc_pack_init(&pack);
    REQUIRE(soc_pack_read(&pack).flags == SOC_FLAG_NOT_CONVERGED);
    REQUIRE(isnan(soc_pack_read_cell(&pack, 0u).soc) && isnan(soc_pack_read_cell(&pack, SOC_PACK_CELLS + 1u).soc));
    soc_pack_save(&pack, record);
    record[sizeof record - 8u] ^= 1u;
    REQUIRE(soc_pack_restore(&pack, record, sizeof record) == SOC_RECORD_DAMAGED);
}

static void read_cells(float values[SOC_PACK_CELLS])
{
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        REQUIRE(scanf("%f", &values[n]) == 1);
    }
}

static void show(const soc_pack_output *out)
{
    printf("%.7f %.7f %.7f %.7f %d %d", (double)out->soc, (double)out->soc_sigma, (double)out->soc_min,
           (double)out->soc_max, (out->flags & SOC_FLAG_INPUT_REJECTED) != 0u,
           (out->flags & SOC_FLAG_CELL_REJECTED) != 0u);
    REQUIRE(out->weakest_cell >= 1u && out->weakest_cell <= SOC_PACK_CELLS);
    printf(" %.7f", (double)soc_pack_read_cell(&pack, out->weakest_cell).soc);
    for (uint32_t n = 1u; n <= SOC_PACK_CELLS; n++) {
        const soc_pack_cell cell = soc_pack_read_cell(&pack, n);
        printf(" %.7f %.7f %.7f %.7f %.7f", (double)cell.soc, (double)cell.soc_sigma,
               (double)(cell.health.capacity_ah / SOC_CAPACITY_AH),
               (double)(cell.health.capacity_sigma_ah / SOC_CAPACITY_AH), (double)cell.health.resistance_ratio);
    }
    printf("\n");
}

int main(int count, char **words)
{
    float asleep_s, current_a, voltages_v[SOC_PACK_CELLS], temperatures_c[SOC_PACK_CELLS];
    float balancing_a[SOC_PACK_CELLS];
    soc_pack_sampler sampler;
    soc_pack_sample mean;
    FILE *file;
    int saving;

    REQUIRE(count == 3);
    check_interface();
    saving = strcmp(words[1], "save") == 0;
    file = fopen(words[2], saving ? "wb" : "rb");
    REQUIRE(file != NULL);
    if (saving) {
        soc_pack_init_from(&pack, 0.9f, 0.1f);
    } else {
        size_t size = fread(record, 1u, sizeof record, file);
        REQUIRE(soc_pack_restore(&pack, record, size) == SOC_RESTORED);
    }

    soc_pack_sampler_init(&sampler);
    while (scanf("%f %f", &asleep_s, &current_a) == 2) {
        soc_pack_output out;
        read_cells(voltages_v);
        read_cells(temperatures_c);
        read_cells(balancing_a);
        soc_pack_wake(&pack, asleep_s);
        REQUIRE(soc_pack_sampler_add(&sampler, 500000u, current_a, voltages_v, &mean) == 0);
        REQUIRE(soc_pack_sampler_add(&sampler, 500000u, current_a, NULL, &mean) == 1);
        out = soc_pack_step(&pack, mean.current_a, mean.voltages_v, temperatures_c, balancing_a);
        show(&out);
    }

    if (saving) {
        soc_pack_save(&pack, record);
        REQUIRE(fwrite(record, 1u, sizeof record, file) == sizeof record);
    }
    return fclose(file);
}
