/* Firmware that uses every name in soc.h. Later headers must compile it as it is.
 *
 *   firmware save RECORD      starts from a guess, and writes its state at the end
 *   firmware restore RECORD   continues from that state
 *
 * It reads a line of current, voltage and temperature a second, and prints the SOC, its sigma and the flags.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "soc.h"

#define KNOWN_FLAGS \
    (SOC_FLAG_NOT_CONVERGED | SOC_FLAG_OUT_OF_RANGE | SOC_FLAG_INPUT_REJECTED | SOC_FLAG_MEMBERS_DISAGREE)
#define REQUIRE(condition) require((condition), #condition)

static void require(int holds, const char *condition)
{
    if (!holds) {
        fprintf(stderr, "%s for %s: not true: %s\n", SOC_MODEL_NAME, SOC_MODEL_CELL, condition);
        exit(1);
    }
}

static void check_interface(void)
{
    uint8_t record[SOC_RECORD_BYTES];
    soc_state cell;
    soc_restore_result result;

    REQUIRE(SOC_FLAG_NOT_CONVERGED == 1u && SOC_FLAG_OUT_OF_RANGE == 2u);
    REQUIRE(SOC_FLAG_INPUT_REJECTED == 4u && SOC_FLAG_MEMBERS_DISAGREE == 8u);
    REQUIRE(SOC_RESTORED == 0 && SOC_RECORD_DAMAGED == 1 && SOC_RECORD_FOREIGN == 2);
    REQUIRE(SOC_CAPACITY_AH > 0.0f && SOC_VOLTAGE_MIN_V < SOC_VOLTAGE_MAX_V && SOC_DISAGREEMENT > 0.0f);
    REQUIRE((SOC_MODEL_ID_HIGH | SOC_MODEL_ID_LOW) != 0u);
    REQUIRE(sizeof cell.values == SOC_STATE_VALUES * sizeof(float));

    soc_init(&cell);
    REQUIRE(cell.settling_s == SOC_SETTLING_S && soc_read(&cell).soc_sigma > SOC_CONVERGED_SIGMA);
    REQUIRE((soc_step(&cell, NAN, 3.7f, 25.0f).flags & SOC_FLAG_INPUT_REJECTED) != 0u);
    REQUIRE((soc_step(&cell, 0.0f, 3.7f, -30.0f).flags & SOC_FLAG_OUT_OF_RANGE) != 0u);
    soc_save(&cell, record);
    record[sizeof record / 2u] ^= 1u;
    result = soc_restore(&cell, record, sizeof record);
    REQUIRE(result == SOC_RECORD_DAMAGED);
}

int main(int count, char **words)
{
    uint8_t record[SOC_RECORD_BYTES];
    soc_state cell;
    soc_sampler sampler;
    soc_sample reading, mean;
    FILE *file;
    int saving;

    REQUIRE(count == 3);
    check_interface();
    saving = strcmp(words[1], "save") == 0;
    file = fopen(words[2], saving ? "wb" : "rb");
    REQUIRE(file != NULL);
    if (saving) {
        soc_init_from(&cell, 0.8f, 0.2f);
    } else {
        size_t size = fread(record, 1u, sizeof record, file);
        REQUIRE(soc_restore(&cell, record, size) == SOC_RESTORED);
    }

    soc_sampler_init(&sampler);
    while (scanf("%f %f %f", &reading.current_a, &reading.voltage_v, &reading.temperature_c) == 3) {
        soc_output out;
        REQUIRE(soc_sampler_add(&sampler, 500000u, reading, &mean) == 0);
        REQUIRE(soc_sampler_add(&sampler, 500000u, reading, &mean) == 1);
        out = soc_step(&cell, mean.current_a, mean.voltage_v, mean.temperature_c);
        printf("%.7f %.7f %u\n", (double)out.soc, (double)out.soc_sigma, (unsigned)(out.flags & KNOWN_FLAGS));
    }

    if (saving) {
        soc_save(&cell, record);
        REQUIRE(fwrite(record, 1u, sizeof record, file) == sizeof record);
    }
    return fclose(file);
}
